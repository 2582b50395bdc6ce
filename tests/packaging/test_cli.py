import argparse
import re
import sys
from types import SimpleNamespace

import pytest

from stereo3d_ros.cli import main as cli
from stereo3d_ros.cli import options
from stereo3d_ros.errors import Stereo3DError, pip
from stereo3d_ros.geometry import GeometryError, Mounting

ALL = (*cli.COMMANDS, "label", "train", "export", "import", "build", "verify")


@pytest.fixture
def command(monkeypatch):
    """Stands in for `stereo3d node`; the test sets its `run`."""
    module = SimpleNamespace(add_arguments=lambda parser: parser.set_defaults(ros_args=[]))
    monkeypatch.setitem(sys.modules, "stereo3d_ros.cli.node", module)
    monkeypatch.delenv("STEREO3D_DEBUG", raising=False)
    return module


@pytest.mark.parametrize("name", ALL)
def test_every_command_is_listed_and_has_help(name, capsys):
    listed = rf"\n    {name}\s"  # a long name has a line to itself
    for arguments, expected in [(["--help"], listed), ([name, "-h"], f"stereo3d {name}")]:
        with pytest.raises(SystemExit, match=r"^0$"):
            cli.main(arguments)
        shown = capsys.readouterr().out
        assert re.search(expected, shown)
        assert "(needs " not in shown


@pytest.mark.parametrize("arguments", [["dmeo"], ["run"], ["profile", "--voxel", "nan"]])
def test_wrong_arguments_get_one_line(arguments, capsys):
    with pytest.raises(SystemExit, match=r"^2$"):
        cli.main(arguments)
    (line,) = capsys.readouterr().err.splitlines()
    assert "--help" in line


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (Stereo3DError("No such split."), 1, "No such split."),
        (GeometryError("No baseline."), 1, "No baseline."),
        (PermissionError(13, "Permission denied", "out"), 1, "out: Permission denied"),
        (ModuleNotFoundError(name="torch"), 1, "pip install '.[train]'"),
        (ModuleNotFoundError(name="huggingface_hub"), 1, "pip install '.[train]'"),
        (ModuleNotFoundError(name="rosbags.highlevel"), 1, "make ros-deps"),
        (ModuleNotFoundError(name="rclpy"), 1, "Source ROS 2"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_users_mistake_gets_one_line(error, code, words, command, capsys):
    def fail(args):
        raise error

    command.run = fail
    assert cli.main(["node"]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.mark.parametrize(
    ("on_path", "home", "expected"),
    [
        ("my ws/bin", "me", "pip"),
        ("usr/bin", "me", "'{}/my ws/bin/python' -m pip"),
        ("usr/bin", "", "~/'my ws/bin/python' -m pip"),
    ],
)
def test_a_cure_names_the_pip_of_this_python(on_path, home, expected, tmp_path, monkeypatch):
    (tmp_path / on_path).mkdir(parents=True)
    (tmp_path / on_path / "pip").touch(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "my ws/bin/python"))
    monkeypatch.setenv("PATH", str(tmp_path / on_path))
    monkeypatch.setenv("HOME", str(tmp_path / home))
    assert pip() == expected.format(tmp_path)


def test_ros_arguments_reach_the_node_untouched(command):
    ros = ["--ros-args", "-p", "voxel:=0.1", "--", "--ros-args", "-r", "__ns:=/front"]
    command.run = lambda args: 7 if args.ros_args == ros else 0
    assert cli.main(["node", *ros]) == 7


def test_mounting_options():
    parser = argparse.ArgumentParser()
    options.add_mounting_options(parser)
    assert options.mounting_from(parser.parse_args([])) is None
    given = parser.parse_args(["--camera-height", "1.2", "--camera-pitch", "-0.1"])
    assert options.mounting_from(given) == Mounting(1.2, -0.1)
    with pytest.raises(Stereo3DError, match="--camera-height"):
        options.mounting_from(parser.parse_args(["--camera-roll", "0.1"]))
