"""What an autostarted node does about a back end that is slow to start, fails or hangs."""

import pytest

from support import yard
from support.robot import PATIENCE, Robot

pytestmark = pytest.mark.ros

SETTINGS = {**yard.MOUNTED, "max_failures": 2, "latency_budget": 0.2, "input_timeout": 0.3}


@pytest.fixture
def robot(tmp_path):
    listen = ("~/detections", "~/status")
    with Robot(SETTINGS, recorded=yard.recorded_in(tmp_path), listen=listen) as robot:
        robot.folder = tmp_path
        robot.ready().calibrate(yard.INFOS)  # once, and not latched
        yield robot


def ids_once_it_serves(robot):
    heard = robot.inbox["~/detections"]
    heard.clear()

    def served():
        robot.send_images(yard.fresh_images())
        robot.spin(0.1)
        return heard

    return {int(each.id) for each in robot.wait(served, "results")[-1].detections}


def status_says(robot, words):
    def said():
        return [m.status[0] for m in robot.inbox["~/status"] if words in m.status[0].message]

    return ord(robot.wait(said, f"status with {words}")[-1].level)


def test_it_bears_a_slow_first_pair_and_recovers_until_too_many_back_ends_hang(robot):
    hanging, failing, unopenable = (robot.folder / n for n in ("hanging", "failing", "unopenable"))
    robot.set(inference_timeout=0.1, input_timeout=0.5)
    hanging.touch()
    first = robot.send_images(yard.IMAGES)
    robot.set(input_timeout=0.3)
    robot.says("preparing for its first pair")
    hanging.unlink()
    (status,) = robot.answer("~/status", first).status
    assert (ord(status.level), "had to prepare" in status.message) == (2, True)  # twice the budget
    robot.set(inference_timeout=PATIENCE, latency_budget=60)
    ids = ids_once_it_serves(robot)
    assert not any(words in robot.log for words in ("no answer", "not answer", "budget"))

    failing.touch()
    unopenable.touch()
    robot.says("2 times in a row", meanwhile=lambda: robot.send_images(yard.fresh_images()))
    assert status_says(robot, "did not open again: the device is gone") == 2
    failing.unlink()
    unopenable.unlink()
    assert min(ids_once_it_serves(robot)) > max(ids)
    assert robot.fresh_values()["state"] == "active"
    assert "back end" not in robot.diagnosis()[1]

    robot.set(inference_timeout=0.3, warmup_timeout=0.3)
    hanging.touch()
    while robot.process.poll() is None:  # the test's own time limit ends a node that stays
        robot.send_images(yard.fresh_images())
        robot.spin(0.2)
    assert robot.process.returncode == 1
    assert status_says(robot, "'inference_timeout', 0.3 s. Opening a new one") == 2
    assert "'warmup_timeout', 0.3 s. The node exits" in robot.log


def test_it_exits_for_a_respawn_if_told_to(robot):
    ids_once_it_serves(robot)
    robot.set(on_failure="exit", max_failures=1)
    (robot.folder / "failing").touch()
    robot.send_images(yard.IMAGES)
    assert robot.process.wait(PATIENCE) == 1
    assert "fell off the bus. The node exits" in robot.log
    assert "Traceback" not in robot.log
