"""States, parameters, failures of the back end, and the way out."""

import signal
import subprocess
import sys
import time

import pytest

from stereo3d_ros.ros.node.settings import RULES
from support import yard
from support.robot import PATIENCE, Robot

pytestmark = pytest.mark.ros

LISTEN = ("~/detections", "~/status")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = yard.recorded_in(tmp_path_factory.mktemp("yard"))
    with Robot({**yard.MOUNTED, "autostart": False}, recorded=folder, listen=LISTEN) as robot:
        robot.folder = folder
        assert robot.says("unconfigured")[0] == 0
        yield robot


@pytest.fixture
def robot(running):
    for state, way_down in (("active", "deactivate"), ("inactive", "cleanup")):
        if running.state() == state:
            assert running.transition(way_down)
    return running


def bring_up(robot):
    assert robot.transition("configure")
    assert robot.transition("activate")
    robot.withdraw(*list(robot.publishers))
    robot.fresh_values()
    robot.ready().calibrate(yard.INFOS)
    assert len(robot.detect(yard.IMAGES).detections) == 2


def closings(robot):
    path = robot.folder / "closed"
    return len(path.read_text().split()) if path.exists() else 0


def test_the_whole_cycle_works_repeatedly_and_closes_the_back_end_on_its_thread(robot):
    before = closings(robot)
    for cycle in range(1, 3):
        bring_up(robot)
        assert robot.transition("deactivate")
        robot.wait(lambda: robot.inbox["~/status"][-1].status[0].message == "not active")
        robot.wait(lambda: not robot.publishers["left/image_rect"][0].get_subscription_count())

        assert robot.transition("activate")  # the calibration is remembered
        robot.withdraw("left/image_rect", "right/image_rect")
        assert robot.detect(yard.IMAGES).detections
        assert robot.transition("deactivate")
        assert robot.transition("cleanup")
        assert closings(robot) == before + cycle
        robot.wait(
            lambda: not robot.node.count_publishers(f"{robot.namespace}/stereo3d/detections")
        )


def test_a_transition_that_the_state_forbids_is_refused(robot):
    assert not robot.transition("activate")
    assert robot.state() == "unconfigured"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"score_threshold": 1.5}, "1.0"),
        ({"score_threshold": 2}, "from -1 to 1"),
        ({"score_threshold": float("nan")}, "score_threshold"),
        ({"score_threshold": "high"}, "must be a number"),
        ({"baseline": 120}, "Metres"),
        ({"backend": "tpu"}, "'tensorrt'"),
        ({"target_frame": "base link"}, "one TF frame"),
        ({"max_failures": 0}, "range"),
        ({"max_step": 0.001}, "at least 0.01"),
        ({"footprint": "0.3"}, "as Nav2 does"),
        ({"footprint": "[[400, 300], [400, -300], [-400, 0]]"}, "in metres"),
    ],
)
def test_a_bad_value_is_refused_with_the_reason(robot, change, reason):
    assert reason in robot.set(**change)


def test_parameters_have_descriptions_and_ranges(robot):
    from rcl_interfaces.srv import DescribeParameters

    described = robot.call("describe_parameters", DescribeParameters, names=list(RULES)).descriptors
    assert [each.description for each in described] == [rule.description for rule in RULES.values()]
    for each, rule in zip(described, RULES.values(), strict=True):
        ranges = [
            (r.from_value, r.to_value) for r in (*each.floating_point_range, *each.integer_range)
        ]
        assert ranges == ([rule.limits] if rule.limits else [])


def test_what_configure_reads_changes_only_before_it(robot):
    assert robot.transition("configure")
    assert "clean up" in robot.set(voxel=0.1)
    assert robot.transition("cleanup")
    assert robot.set(voxel=0.1) is None
    assert robot.set(voxel=0.2) is None


def test_a_failed_inference_costs_one_frame_and_many_lead_to_the_error_state(robot):
    failing = robot.folder / "failing"
    robot.set(max_failures=3)
    bring_up(robot)
    failing.touch()
    robot.send_images(yard.IMAGES)
    level, _, values = robot.says("Inference failed", "fell off the bus")
    assert (level, values["dropped_inference"], values["state"]) == (2, "1", "active")
    failing.unlink()
    assert robot.detect(yard.IMAGES).detections

    failing.touch()
    level, _, values = robot.says(
        "3 times in a row", meanwhile=lambda: robot.send_images(yard.IMAGES)
    )
    assert (level, robot.state()) == (2, "unconfigured")
    robot.inbox["~/status"].clear()
    (status,) = robot.wait(lambda: robot.inbox["~/status"])[-1].status
    assert (ord(status.level), "3 times in a row" in status.message) == (2, True)
    failing.unlink()
    bring_up(robot)


def test_a_pair_that_fails_after_deactivation_leaves_no_standing_error(robot):
    robot.set(input_timeout=0.3)
    bring_up(robot)
    failed = int(robot.value("dropped_inference"))
    (robot.folder / "hanging").touch()
    robot.says("does not answer", meanwhile=lambda: robot.send_images(yard.IMAGES))
    assert robot.transition("deactivate")
    (robot.folder / "failing").touch()
    (robot.folder / "hanging").unlink()
    robot.wait(lambda: int(robot.value("dropped_inference")) > failed)
    robot.fresh_values()
    (robot.folder / "failing").unlink()
    assert robot.diagnosis()[:2] == (0, "inactive")


def test_a_back_end_that_hangs_is_reported_and_the_newest_pair_follows(robot):
    robot.set(input_timeout=0.3)
    bring_up(robot)
    overtaken = int(robot.fresh_values()["dropped_output"])
    robot.inbox.clear()
    (robot.folder / "hanging").touch()
    sent = []
    robot.says("does not answer", meanwhile=lambda: sent.append(robot.send_images(yard.IMAGES)))
    robot.wait(lambda: any(ord(each.status[0].level) for each in robot.inbox["~/status"]))
    assert int(robot.fresh_values()["dropped_busy"]) >= len(sent) - 2 > 0
    (robot.folder / "hanging").unlink()
    robot.answer("~/detections", sent[-1])
    # The pair that hung may be overtaken on its way out, as this back end takes no time.
    overtaken = int(robot.fresh_values()["dropped_output"]) - overtaken
    assert len(robot.inbox["~/detections"]) + overtaken == 2


@pytest.mark.parametrize("late", ["answer", "failure"])
def test_a_back_end_that_hangs_leads_to_the_error_state_and_is_not_heard_again(robot, late):
    bring_up(robot)
    before, failed = closings(robot), robot.fresh_values()["dropped_inference"]
    robot.set(inference_timeout=0.5)
    (robot.folder / "hanging").touch()
    robot.send_images(yard.IMAGES)
    level, message, _ = robot.says("no answer within 'inference_timeout', 0.5 s", "Configure")
    assert (level, robot.state()) == (2, "unconfigured")

    robot.set(inference_timeout=PATIENCE)
    if late == "failure":
        (robot.folder / "failing").touch()
    (robot.folder / "hanging").unlink()
    robot.wait(lambda: closings(robot) > before, "closing of the back end")
    (robot.folder / "failing").unlink(missing_ok=True)
    values = robot.fresh_values()
    assert (robot.diagnosis()[1], values["dropped_inference"]) == (message, failed)
    assert "backend" not in values
    bring_up(robot)


def test_a_process_that_stood_still_does_not_blame_its_back_end(robot):
    robot.set(input_timeout=0.3, latency_budget=0.1)
    bring_up(robot)
    robot.set(inference_timeout=4.0)
    (robot.folder / "hanging").touch()
    robot.send_images(yard.IMAGES)
    robot.says("does not answer")
    robot.process.send_signal(signal.SIGSTOP)
    time.sleep(4)
    robot.process.send_signal(signal.SIGCONT)
    robot.fresh_values()
    (robot.folder / "hanging").unlink()
    robot.set(inference_timeout=PATIENCE, latency_budget=0.5)
    assert robot.detect(yard.IMAGES).detections


def interrupt(robot):
    """The deadline is generous for a busy machine; benchmarks/node_soak.py times the exit."""
    robot.process.send_signal(signal.SIGINT)
    assert robot.process.wait(PATIENCE) == 0
    assert "Traceback" not in robot.log


def test_ctrl_c_exits_cleanly_while_pairs_flow(robot):
    bring_up(robot)
    before = closings(robot)
    robot.send_images(yard.IMAGES)
    interrupt(robot)
    assert closings(robot) == before + 1


def test_ctrl_c_exits_cleanly_while_another_stage_than_the_network_is_in_opencv(tmp_path):
    (flag := yard.recorded_in(tmp_path) / "grinding").touch()
    with Robot(yard.MOUNTED, recorded=tmp_path) as robot:
        robot.ready().calibrate(yard.INFOS)
        robot.send_images(yard.IMAGES)
        robot.wait(flag.read_text, "work after the network")
        interrupt(robot)


def test_an_engine_build_shows_in_diagnostics_and_ctrl_c_does_not_wait_for_it(tmp_path):
    (yard.recorded_in(tmp_path) / "building").touch()
    with Robot(recorded=tmp_path) as robot:
        level, _, values = robot.says("building the engine")
        assert (level, values["state"]) == (1, "configuring")
        interrupt(robot)


def run_node(*arguments):
    command = [sys.executable, "-m", "stereo3d_ros", "node", "--ros-args", *arguments]
    command += ["-r", f"__ns:=/alone_{time.time_ns()}"]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


def test_build_only_opens_the_back_end_and_exits():
    done = run_node("-p", "build_only:=true", "-p", "score_treshold:=0.5")
    assert done.returncode == 0
    assert "The back end is ready" in done.stderr
    assert "Did you mean 'score_threshold'?" in done.stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model:=/no/such.onnx", "/no/such.onnx"),
        ("voxel:=20", "voxel must be"),
        ("stereo3d_node: {ros__parameters: {voxel: 0.1}}", "under stereo3d_node:"),
    ],
)
def test_a_bad_start_is_one_line_and_a_failure(setting, words, tmp_path):
    (file := tmp_path / "my.yaml").write_text(setting)
    done = run_node(*(["-p", setting] if ":=" in setting else ["--params-file", str(file)]))
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert words in line
