"""What each release offered still works. Its listing, beside this file, is never edited."""

import inspect
import json
from importlib import metadata
from pathlib import Path

import pytest

from support import interface, yard
from support.manual import source_files

RELEASES = {p.stem: json.loads(p.read_text()) for p in Path(__file__).parent.glob("*.json")}
# Diagnostics that appear only when there is something to say.
OCCASIONAL = {"notice", "precision", "last_drop", "row_error_px"}
# Only a Detector makes these: their arguments were never public.
NOT_CONSTRUCTED = ("stereo3d_ros.Scene", "stereo3d_ros.Occupancy")


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def broken_calls(old, new):
    """Why a call that suited the signature `old` would fail, or mean something else, on `new`."""
    before, now = (inspect.signature(eval(f"lambda {each}: 0")) for each in (old, new))
    positions = list(now.parameters)
    for position, (name, was) in enumerate(before.parameters.items()):
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            if all(each.kind != was.kind for each in now.parameters.values()):
                yield f"{was} is gone"
        elif (current := now.parameters.get(name)) is None:
            yield f"{name} is gone"
        elif was.kind != was.KEYWORD_ONLY and (
            current.kind != was.kind or positions.index(name) != position
        ):
            yield f"{name} has moved"
        elif was.default is not was.empty and current.default != was.default:
            yield f"{name} has another default"
    for name, each in now.parameters.items():
        is_variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        if name not in before.parameters and each.default is each.empty and not is_variadic:
            yield f"{name} is new, and required"


def broken_members(old, new):
    for name, signature in old.items():
        if name not in new or (signature is None) != (new[name] is None):
            yield f"{name} is gone"
        elif signature is not None:
            yield from (f"{name}: {why}" for why in broken_calls(signature, new[name]))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, b=1, e=0, *, d=3, c=2", []),
        ("a, *, c=2", ["b is gone"]),
        ("a, *, b=1, c=2", ["b has moved"]),
        ("a, e=0, b=1, *, c=2", ["b has moved"]),
        ("a, b=1, *, c", ["c has another default"]),
        ("a, b=1, *, c=2, d", ["d is new, and required"]),
    ],
)
def test_a_broken_signature_is_noticed(new, broken):
    assert list(broken_calls("a, b=1, *, c=2", new)) == broken


def test_python_names_keep_their_arguments_and_members(release):
    assert set(release["python"]) <= set(interface.public_names())
    now = {name: interface.python_name(name) for name in release["python"]} | interface.returned()
    for name in NOT_CONSTRUCTED:
        now[name]["()"] = release["python"][name]["()"]
    assert [
        f"{name}: {why}"
        for name, old in (release["python"] | release["returned"]).items()
        for why in broken_members(old, now[name])
    ] == []


def test_commands_keep_their_flags(release):
    wider = {"1": ("?", "+", "*"), "?": ("*",), "+": ("*",)}
    for command, old in release["commands"].items():
        new = interface.flags(command)
        assert set(old) <= set(new), command
        for flag, (count, *choices) in old.items():
            assert new[flag][0] in (count, *wider.get(count, ())), (command, flag)
            assert not new[flag][1:] or set(choices) <= set(new[flag][1:]), (command, flag)
    programs = metadata.entry_points(group="console_scripts")
    assert all(callable(programs[name].load()) for name in ("stereo3d", "stereo3d_node"))


def test_launch_files_keep_their_arguments(release):
    for file, old in release["launch"].items():
        new = interface.launch_arguments(file)
        for name, (default, *choices) in old.items():
            assert new[name][0] == default, (file, name)
            assert set(choices) <= set(new[name][1:]), (file, name)


def test_environment_variables_are_still_read(release):
    source = "".join(path.read_text() for path in source_files())
    assert [name for name in release["files"]["environment"] if f'"{name}"' not in source] == []


def test_the_stored_samples_that_other_tests_open_are_unchanged(release):
    assert release["files"]["samples"].items() <= interface.samples().items()


@pytest.mark.ros
def test_the_running_node_keeps_its_topics_parameters_and_diagnostics(release, tmp_path):
    from rcl_interfaces.srv import GetParameters
    from rclpy.parameter import parameter_value_to_python

    from support.robot import Robot

    old = release["node"]
    with Robot(recorded=yard.recorded_in(tmp_path), listen=["~/detections"]) as robot:
        robot.ready().calibrate(yard.INFOS)
        answer = robot.call("get_parameters", GetParameters, names=list(old["parameters"]))
        assert list(map(parameter_value_to_python, answer.values)) == [*old["parameters"].values()]

        def types_on(topic, find):
            name = f"{robot.namespace}/{topic.replace('~', 'stereo3d').lstrip('/')}"
            return [each.topic_type.replace("/msg/", "/") for each in find(name)]

        def missing():
            robot.detect(yard.IMAGES)
            readers = robot.node.get_subscriptions_info_by_topic
            writers = robot.node.get_publishers_info_by_topic
            return [
                *(topic for topic in old["inputs"] if not types_on(topic, readers)),
                *(t for t, kind in old["outputs"].items() if kind not in types_on(t, writers)),
                *(set(old["diagnostics"]) - OCCASIONAL - set(robot.fresh_values())),
            ]

        assert any(not missing() for _ in range(10)), missing()
    assert set(old["diagnostics"]) <= set(interface.node()["diagnostics"])
