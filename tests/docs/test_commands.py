"""The manual's commands: all are parsed, and those that need no GPU, ROS or training are run."""

import argparse
import ast
import importlib
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from stereo3d_ros.cli.main import command_modules, main, parse
from stereo3d_ros.cli.scoring import LIMIT_BROKEN
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.ros.node.settings import RULES, checked
from stereo3d_ros.sources.kitti import read_labels
from support import recordings, runs
from support.manual import PAGES, ROOT, blocks, prose, quoted, rows, shell_lines

# The commands that run here, with what is appended to make them quick.
QUICK = {
    "demo": ["--frames", "1"],
    "profile": ["--frames", "1", "--runs", "2", "--warmup", "0", "--layers", "0"],
    "run": ["--frames", "3"],
    "convert": ["--frames", "3"],
    **{name: [] for name in ("eval", "report", "compare")},
}
# Their examples need a trained model, or have tests of their own.
NOT_RUN = {
    "own-classes.md",
    "many-recordings.md",
    "training.md",
    "papers.md",
    "extending.md",
    "python-api.md",
}


def stereo3d_arguments(words):
    """What a line passes to `stereo3d`, even behind another program. None if it does not run it."""
    if Path(words[0]).name == "stereo3d":
        return words[1:]
    if words[:4] == ["ros2", "run", "stereo3d_ros", "stereo3d_node"]:
        return ["node", *words[4:]]
    starts = (i for i, word in enumerate(words) if i and words[i - 1] == "stereo3d")
    return next((words[i:] for i in starts if words[i] in command_modules()), None)


def constants_of(launch_file):
    """A launch file's constants. It cannot be imported, since `launch` is in no pip package."""
    names = {}
    body = ast.parse((ROOT / "launch" / launch_file).read_text()).body
    kept = [each for each in body if not isinstance(each, ast.ImportFrom)]
    future = ast.parse("from __future__ import annotations").body
    exec(compile(ast.Module([*future, *kept], []), launch_file, "exec"), names)
    return names


LAUNCH = constants_of("stereo3d.launch.py")


def check_launch(file, *arguments):
    given = dict(each.split(":=", 1) for each in arguments)
    assert given.pop("camera", "stereo") in LAUNCH["CAMERAS"]
    assert given.keys() <= {*LAUNCH["ARGUMENTS"], *constants_of(file)["ARGUMENTS"]}
    for name in given.keys() & RULES.keys():
        checked(name, LAUNCH["PARAMETERS"][name](given[name]))


def check_node(ros_args):
    for flag, word in itertools.pairwise(ros_args):
        name, _, value = word.partition(":=")
        if flag == "-p" and name != "use_sim_time":
            checked(name, yaml.safe_load(value))
        elif flag == "-r":
            assert name in (*LAUNCH["TOPICS"].values(), "__ns")


@pytest.mark.parametrize("page", PAGES)
def test_every_command_is_valid(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for words in shell_lines(page):
        if (arguments := stereo3d_arguments(words)) is not None:
            args = parse(arguments)[1]
            check_node(args.ros_args if arguments[0] == "node" else [])
        elif words[:3] == ["ros2", "launch", "stereo3d_ros"]:
            check_launch(*words[3:])
        elif words[:3] == ["ros2", "bag", "record"]:
            ours = [each for each in words if each.startswith("/stereo3d/")]
            assert {each.replace("/stereo3d", "~") for each in ours} <= set(TOPICS)
        elif words[0] == "make":
            assert [each for each in words[1:] if "=" not in each][-1] in targets
        for word in words:
            if re.fullmatch(r"(benchmarks|examples|docker)/\S+", word):
                assert (ROOT / word).exists(), word


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_the_text_have_those_flags(page):
    for text in quoted(prose(page)):
        if match := re.fullmatch(r"stereo3d ([a-z]+)\b(.*?)(--ros-args.*)?", text):
            parser = argparse.ArgumentParser()
            importlib.import_module(command_modules()[match[1]]).add_arguments(parser)
            flag = r"--[a-z][a-z-]*"
            assert set(re.findall(flag, match[2])) <= set(re.findall(flag, parser.format_help()))


def test_the_launch_arguments_are_listed_and_cover_the_parameters():
    listed = [name for first, _ in rows("cameras.md", "Launch arguments") for name in quoted(first)]
    assert sorted(listed) == sorted(["camera", *LAUNCH["ARGUMENTS"]])
    assert sorted([*LAUNCH["PARAMETERS"], *LAUNCH["FILE_ONLY"]]) == sorted([*RULES, "use_sim_time"])


def runs_here(arguments):
    return arguments and arguments[0] in QUICK and not {"--ros", "tensorrt"} & set(arguments)


def commands_to_run():
    """By page. `demo` and `profile` leave nothing for a later command, so each runs only once."""
    chosen, seen = {}, []
    for page in sorted(PAGES.keys() - NOT_RUN):
        commands = filter(runs_here, map(stereo3d_arguments, shell_lines(page)))
        commands = [each for each in commands if each not in seen]
        seen += [each for each in commands if each[0] in ("demo", "profile")]
        if commands or blocks(page, "python"):
            chosen[page] = commands
    return chosen


TO_RUN = commands_to_run()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Small files under the names that the manual uses."""
    folder = tmp_path_factory.mktemp("inputs")
    kitti = runs.write_drive(folder / "kitti")
    for name in ("my_bag", "drive.mcap"):
        assert runs.stereo3d("convert", kitti, "--out", folder / name, "--frames", 3) == 0
    results = runs.write_run(folder / "my_bag", folder / "scripted")
    shutil.move(results / "bag", folder / "recorded_bag")
    recordings.write_pairs(folder / "images/left", folder / "images/right", ["0", "1"])
    for side, projection in (("left", recordings.P_LEFT), ("right", recordings.P_RIGHT)):
        info = recordings.camera_info(projection)
        values = {key: np.ravel(info[key]).tolist() for key in "krp"}
        (folder / f"{side}.yaml").write_text(yaml.safe_dump(info | values | {"d": []}))
    return folder


def readers_variables():
    """What the Python examples leave to the reader."""
    labels = [read_labels(Path("kitti/training/label_2/000100.txt"))]
    left, right = recordings.pair(0)
    return {
        **{"p_left": recordings.P_LEFT, "p_right": recordings.P_RIGHT},
        **{"width": recordings.WIDTH, "height": recordings.HEIGHT},
        **{"left_bgr": left, "right_bgr": right, "true_labels": labels, "result_labels": labels},
        **dict.fromkeys(("centers", "lidar"), np.array([[0.0, 0.5, 10.0]])),
        **dict.fromkeys(("true_positions", "track_positions"), np.zeros((1, 2))),
        **{"true_ids": [1], "track_ids": [1]},
    }


@pytest.mark.parametrize("page", TO_RUN)
def test_a_page_can_be_followed_from_top_to_bottom(page, inputs, tmp_path, monkeypatch):
    for each in inputs.iterdir():
        (tmp_path / each.name).symlink_to(each)
    monkeypatch.chdir(tmp_path)
    for arguments in TO_RUN[page]:
        has_limits = {"--min", "--max", "--max-loss"} & set(arguments)
        allowed = (0, LIMIT_BROKEN) if has_limits else (0,)
        assert main([*arguments, *QUICK[arguments[0]]]) in allowed, arguments
    for example in blocks(page, "python"):
        exec(example, readers_variables())
