"""Install the package as users do, into fresh environments, and run the demo from elsewhere."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).resolve().parents[2]
SYSTEM_PYTHON = "/usr/bin/python3"
# These would let another environment's Python see this one's packages and libraries.
LEAKS = {"PYTHONPATH", "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "AMENT_PREFIX_PATH"}
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in LEAKS}


def run(*command, cwd):
    command = list(map(str, command))
    result = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
    return result.stdout


def pip(venv, *arguments):
    return run(venv / "bin/python", "-m", "pip", "--quiet", *arguments, cwd=venv)


def files_in(folder):
    """The files that git would keep, committed or not, relative to `folder`."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=folder)
    names = [name for name in listed.split("\0") if name and os.path.lexists(folder / name)]
    assert names
    return names


def copy_of_checkout(target):
    for name in files_in(ROOT):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, target / name, follow_symlinks=False)
    return target


def assert_installed(folder, target):
    assert [name for name in files_in(ROOT / folder) if not (target / name).exists()] == []


def assert_demo_runs(*stereo3d, folder):
    run(*stereo3d, "demo", "--frames", "2", "--out", "demo", cwd=folder)
    lines = (folder / "demo/detections.jsonl").read_text().splitlines()
    assert [{"frame", "stamp", "boxes"} <= json.loads(line).keys() for line in lines] == [True] * 2
    assert (folder / "demo/report.html").stat().st_size > 10_000


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout_without_torch(origin, venv, tmp_path):
    source = copy_of_checkout(tmp_path / "source")
    if origin == "wheel":
        pip(venv, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        run("git", "init", cwd=source)
        run("git", "add", ".", cwd=source)
        run("git", *identity, "commit", "--no-gpg-sign", "--no-verify", "-m", "Test", cwd=source)
        target = f"git+{source.as_uri()}"
    pip(venv, "uninstall", "--yes", "stereo3d_ros")
    pip(venv, "install", "--no-compile", target)
    shutil.rmtree(source)

    (site,) = venv.glob("lib/*/site-packages")
    assert not list(site.glob("torch*"))
    assert (site / "openvino").is_dir() or platform.machine() != "x86_64"
    assert_demo_runs(venv / "bin/stereo3d", folder=tmp_path)
    assert_installed("stereo3d_ros", site / "stereo3d_ros")
    assert_installed("export", site / "stereo3d_export")
    assert_installed("models", site / "stereo3d_models")

    export = [venv / "bin/stereo3d", "export", "--out", tmp_path / "model.onnx"]
    refusal = subprocess.run(export, env=ENVIRONMENT, capture_output=True, text=True)
    assert refusal.returncode == 1
    assert "[train]" in refusal.stderr
    assert len(refusal.stderr.splitlines()) == 1


@pytest.fixture(scope="module")
def ros_venv(tmp_path_factory):
    """What `make ros-deps` gives."""
    if not Path(SYSTEM_PYTHON).exists():
        pytest.skip(f"colcon builds use {SYSTEM_PYTHON}, which is absent")
    source = copy_of_checkout(tmp_path_factory.mktemp("dependencies"))
    run("make", "ros-deps", cwd=source)
    return source / ".venv-ros"


@pytest.fixture(scope="module")
def colcon(ros_venv, tmp_path_factory):
    """As ROS installs it: on the system's Python, which has none of the pip-only packages."""
    folder = tmp_path_factory.mktemp("colcon")
    pip(ros_venv, "install", "--no-compile", "--target", folder, "colcon-ros", "setuptools<80")
    return "env", f"PYTHONPATH={folder}", SYSTEM_PYTHON, "-m", "colcon"


def test_ros_deps_keeps_numpy_at_the_systems_major_version(ros_venv):
    major = "import numpy; print(numpy.__version__.split('.')[0])"
    expected = run(SYSTEM_PYTHON, "-c", major, cwd=ros_venv)
    assert run(ros_venv / "bin/python", "-c", major, cwd=ros_venv) == expected
    assert not (ros_venv / "bin/stereo3d").exists()


@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copied", "linked"])
def test_colcon_builds_it(options, ros_venv, colcon, tmp_path):
    (copy_of_checkout(tmp_path / "src/stereo3d_ros") / ".venv-ros").symlink_to(ros_venv)
    run(*colcon, "build", *options, cwd=tmp_path)

    prefix = tmp_path / "install/stereo3d_ros"
    assert (prefix / "share/ament_index/resource_index/packages/stereo3d_ros").exists()
    for folder in ("launch", "config"):
        assert_installed(folder, prefix / "share/stereo3d_ros" / folder)

    sourced = ["sh", "-c", '. install/setup.sh && exec "$@"', "sh"]
    programs = prefix / "lib/stereo3d_ros"  # where `ros2 run` looks
    assert "stereo3d node" in run(*sourced, programs / "stereo3d_node", "--help", cwd=tmp_path)
    assert "--target" in run(*sourced, programs / "stereo3d", "build", "--help", cwd=tmp_path)
    assert run(*sourced, "which", "stereo3d", cwd=tmp_path).strip() == str(prefix / "bin/stereo3d")
    assert_demo_runs(*sourced, "stereo3d", folder=tmp_path)
