"""The node and the real builder process, on a stand-in GPU: the sequence of events, and no more."""

import fcntl
import signal
from pathlib import Path

import pytest

from support import gpu_tools, host_kernel, yard
from support.robot import PATIENCE, Robot
from support.tiny_graph import tiny_model

pytestmark = pytest.mark.ros


@pytest.fixture
def settings(tmp_path, monkeypatch):
    for name in ("tensorrt_lean_bindings", "cuda.bindings.driver"):
        gpu_tools.module(name)
    gpu_tools.program("g++")
    monkeypatch.setenv("STEREO3D_CACHE", str(tmp_path / "cache"))
    (tmp_path / "tiny.onnx").write_bytes(tiny_model().SerializeToString())
    with gpu_tools.module("support.fake_gpu").installed(host_kernel.compile_for_host(tmp_path)):
        yield {**yard.MOUNTED, "model": tmp_path / "tiny.onnx", "precision": "fp32"}


@pytest.fixture
def build_lock(tmp_path):
    """Holds the builder up, which a fast machine would else finish before a test has looked."""
    (tmp_path / "cache").mkdir()
    with (tmp_path / "cache/build.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [child for each in lists for child in each.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_the_first_start_builds_the_engine_says_so_and_then_serves(settings, build_lock):
    with Robot(settings, listen=["~/detections"]) as robot:
        level, _, values = robot.says("building the TensorRT engine")
        assert (level, values["state"]) == (1, "configuring")
        fcntl.flock(build_lock, fcntl.LOCK_UN)
        robot.ready().calibrate(yard.INFOS)
        robot.detect(yard.IMAGES)
        values = robot.fresh_values()
        assert (values["backend"], values["fallback"]) == ("tensorrt", "none")


def test_ctrl_c_during_a_build_takes_the_builder_with_it(settings):
    with Robot(settings) as robot:
        robot.wait(lambda: "building the TensorRT engine" in robot.log)
        (builder,) = robot.wait(lambda: children(robot.process.pid))
        robot.process.send_signal(signal.SIGINT)
        assert robot.process.wait(PATIENCE) == 0
        robot.spin(0.5)
        assert not is_running(builder)
        assert "Traceback" not in robot.log
