"""The manual's commands: each is parsed, and is run here, run by another test, or marked."""

import argparse
import ast
import importlib
import itertools
import re
import shlex
import shutil
import subprocess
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
from support.manual import PAGES, ROOT, blocks, prose, quoted, rows, shell_commands

# The commands that run here, with what is appended to make them quick.
QUICK = {
    "demo": ["--frames", "1", "--backend", "cpu"],
    "profile": ["--frames=1", "--runs=2", "--warmup=0", "--layers=0", "--backend=cpu"],
    "run": ["--frames", "2", "--backend", "cpu"],
    "convert": ["--frames", "2"],
    **{name: [] for name in ("calibrate", "eval", "report", "compare")},
}
# How a command starts -> the test that runs the like of it, on inputs of its own.
RUN_BY = {
    r"pip install \.$": "packaging/test_install.py::test_the_demo_runs_outside_the_checkout",
    r"make .* ros-deps$": "packaging/test_install.py::test_ros_deps_keeps_numpy",
    r"colcon build|source install/": "packaging/test_install.py::test_colcon_builds_it",
    r"python3 examples/stop_": "docs/test_example.py::test_it_stops_for_an_obstacle_in_its_path",
    r"stereo3d node .* -r ": "docs/test_example.py::test_it_stops_for_an_obstacle_in_its_path",
    r"stereo3d play \S+ --loop": "replay/test_play.py::test_a_loop_keeps_its_pace",
    r"stereo3d profile --ros": "profiling/test_profile_command.py::test_through_the_live_node",
    r"stereo3d run .* --jobs": "batch/test_workers.py::test_two_workers_lose_nothing",
    r"stereo3d run .* --ray": "batch/test_workers.py::test_two_ray_nodes_lose_nothing",
    r"stereo3d eval out/new": "evaluation/test_pooling.py::test_scores_are_pooled_over_frames",
    r"stereo3d compare out/old": "evaluation/test_pooling.py::test_compare_says_which_is_better",
    r"stereo3d label .* --out site$": "models/test_label.py::test_late_2d_boxes_become_3d_labels",
    r"stereo3d label .* none$": "models/test_label.py::test_without_2d_boxes_it_writes_pairs",
    r"stereo3d train site/": "models/test_teaching.py::test_the_added_head_learns",
    r"stereo3d train camera/": "models/test_adapting.py::test_adapting_on_unlabelled_frames",
    r"stereo3d export runs/site/": "engines/test_export.py::test_the_file_gives_torchs_outputs",
}
# Their Python examples add to the package, in tests/extending and tests/models/test_docs.py.
EXTENDING = {"contributing.md", "papers.md"}
FLAG = re.compile(r"--[a-z][a-z0-9-]*")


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
    for words, _ in shell_commands(page):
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


def help_of(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(command_modules()[command]).add_arguments(parser)
    return parser.format_help()


def test_every_flag_in_the_text_is_some_commands():
    helps = "".join(help_of(command) for command in command_modules())
    texts = [text for page in PAGES for text in quoted(prose(page)) if text.startswith("--")]
    others = {"--symlink-install", "--shm-size", "--ipc", "--gpus", "--runtime", "--privileged"}
    others |= {"--clock", "--system-site-packages"}
    helps += "".join(path.read_text() for path in ROOT.glob("benchmarks/*.py"))
    assert set(FLAG.findall(" ".join(texts))) - others <= set(FLAG.findall(helps))


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_the_text_have_those_flags(page):
    for text in quoted(prose(page)):
        if match := re.fullmatch(r"stereo3d ([a-z]+)\b(.*?)(--ros-args.*)?", text):
            assert set(FLAG.findall(match[2])) <= set(FLAG.findall(help_of(match[1])))


def test_the_launch_arguments_are_listed_and_cover_the_parameters():
    listed = [name for first, _ in rows("node.md", "Launch arguments") for name in quoted(first)]
    assert {*listed, *LAUNCH["PARAMETERS"]} == {"camera", *LAUNCH["ARGUMENTS"]}
    assert sorted([*LAUNCH["PARAMETERS"], *LAUNCH["FILE_ONLY"]]) == sorted([*RULES, "use_sim_time"])


def test_the_presets_are_listed_with_their_topics():
    presets = {
        name: f"{prefix}/" * bool(prefix) + image.format(sides[0])
        for name, (prefix, sides, image, *_) in LAUNCH["CAMERAS"].items()
    }
    assert dict(quoted(name + image) for name, image, _ in rows("robot.md", "Presets")) == presets


def other_test(words):
    return next((test for start, test in RUN_BY.items() if re.match(start, " ".join(words))), None)


def unclaimed(page):
    """The commands that are not marked and that no other test runs. `make test` runs this one."""
    commands = [words for words, is_marked in shell_commands(page) if not is_marked]
    return [words for words in commands if not other_test(words) and words != ["make", "test"]]


def runs_here(words):
    arguments = stereo3d_arguments(words)
    return words == ["make", "demo"] or (arguments and arguments[0] in QUICK)


@pytest.mark.parametrize("page", PAGES)
def test_every_command_is_run_or_marked(page):
    assert [words for words in unclaimed(page) if not runs_here(words)] == []


def test_the_other_tests_exist_and_each_stands_for_a_command():
    commands = [words for page in PAGES for words, marked in shell_commands(page) if not marked]
    for start, test in RUN_BY.items():
        file, name = test.split("::")
        assert f"\ndef {name}" in (ROOT / "tests" / file).read_text(), test
        assert any(re.match(start, " ".join(words)) for words in commands), start


def examples(page):
    return [] if page in EXTENDING else blocks(page, "python")


def recipe_of(target):
    """The command that a target runs once its venv is there."""
    make = ["make", "--dry-run", "--no-print-directory", "--old-file=.venv/.ready", target]
    return shlex.split(subprocess.check_output(make, cwd=ROOT, text=True))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Small files under the names that the manual uses."""
    folder = tmp_path_factory.mktemp("inputs")
    kitti = runs.write_drive(folder / "kitti")
    assert runs.stereo3d("convert", kitti, "--out", folder / "my_bag", "--frames", 3) == 0
    (folder / "site").symlink_to(kitti)
    (folder / "runs/site").mkdir(parents=True)
    weights = ROOT / "stereo3d_ros/model/weights"
    shutil.copy(weights / "plume-rt2.onnx", folder / "runs/site/taught.onnx")
    results = runs.write_run(folder / "my_bag", folder / "scripted")
    shutil.move(results / "bag", folder / "recorded_bag")
    (folder / "results").symlink_to(results)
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


@pytest.mark.parametrize("page", [page for page in PAGES if unclaimed(page) or examples(page)])
def test_a_page_can_be_followed_from_top_to_bottom(page, inputs, tmp_path, monkeypatch):
    for each in inputs.iterdir():
        (tmp_path / each.name).symlink_to(each)
    monkeypatch.chdir(tmp_path)
    for words in unclaimed(page):
        arguments = stereo3d_arguments(recipe_of(words[1]) if words[0] == "make" else words)
        has_limits = {"--min", "--max", "--max-loss"} & set(arguments)
        allowed = (0, LIMIT_BROKEN) if has_limits else (0,)
        assert main([*arguments, *QUICK[arguments[0]]]) in allowed, arguments
    names = readers_variables()
    for example in examples(page):
        exec(example, names)
    if page == "python.md":
        assert names["scene"].blind is None and names["optical"][:, 2].min() > 0
        assert len(names["lifted"]) > names["lifted"].left_out
        assert names["rectifier"].rig.baseline == pytest.approx(0.11)
