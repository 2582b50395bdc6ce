"""The manual and the launch file, held to the code."""

import argparse
import importlib.util
import re
from pathlib import Path

import pytest

from stereo3d_ros.cli import play, run
from stereo3d_ros.outputs.drive_messages import TOPIC_TYPES
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.outputs.writers import OUTPUTS
from support.manual import PAGES

ROOT = Path(__file__).resolve().parents[2]
MANUAL = PAGES["formats.md"].read_text()


def parser_of(command):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return parser


def test_the_manual_names_every_output_topic_and_field():
    assert set(run.SAVES) == {*OUTPUTS, "report"}
    record = next(iter(read_results(ROOT / "tests/formats/results-v1")))
    fields = re.findall(
        r'[{,]"(\w+)":', re.sub(r'("rig"|"timings"):{.*?}', r"\1:", record.to_line())
    )
    names = [*run.SAVES, *fields, *(t.replace("right", "left") for t in TOPIC_TYPES)]
    assert [name for name in names if f"`{name}`" not in MANUAL] == []


def test_launch_arguments_reach_the_player():
    pytest.importorskip("launch_ros", reason="launch is in no pip package: source ROS 2")
    from launch import LaunchContext

    spec = importlib.util.spec_from_file_location("file", ROOT / "launch" / "replay.launch.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.Node = dict
    context = LaunchContext()
    context.launch_configurations.update({n: v for n, (v, _) in module.ARGUMENTS.items()})
    context.launch_configurations.update(
        input="my drive", split="val", namespace="/a", play_args="--calibration 'a b.yaml'"
    )
    (player,) = module.player(context)
    args = parser_of(play).parse_args(player["arguments"][1:])
    assert (args.input, args.split, args.loop, player["namespace"]) == (
        "my drive",
        "val",
        True,
        "a",
    )
    assert args.calibration == [Path("a b.yaml")]
