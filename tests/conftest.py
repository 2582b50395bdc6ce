"""Fixtures and rules for the whole suite."""

import fcntl
import gc
import importlib.util
import os
import subprocess
from pathlib import Path

import pytest

from stereo3d_ros.backends import onnx_runtime
from support import disks

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COMPUTING_FOLDERS, WAITING_FOLDERS = ("engines", "models"), ("batch", "node")

# Without this, rclpy sends a float32 or an int in a float64 field corrupted, with no error.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Parallel workers must not hear each other's topics.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(1 + int(worker.removeprefix("gw")))
# With torch loaded, the default of 700 has the collector walk a million objects again and again.
gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def threads_sleep_while_they_wait():
    """Tests run side by side, and a thread that spins takes the core from the one it waits for."""
    usual = onnx_runtime.session_options

    def session_options(*arguments):
        options = usual(*arguments)
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        return options

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(onnx_runtime, "session_options", session_options)
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real frames, which is no part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("no real frames: ../shared/data is absent")
    return SHARED_DATA


@pytest.fixture
def small_disk(tmp_path):
    """A folder with room for 1 MB. Only the test run's own mount namespace sees it."""
    if not os.environ.get("STEREO3D_ISOLATED"):
        pytest.skip("no private mounts: run pytest through .ci/ros/isolated.sh")
    (folder := tmp_path / "disk").mkdir()
    subprocess.run(
        ["mount", "-t", "tmpfs", "-o", f"size={disks.SIZE}", "tmpfs", folder], check=True
    )
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def why_ros_cannot_run():
    for module in ("rclpy", "vision_msgs", "tf2_msgs"):
        if importlib.util.find_spec(module) is None:
            return f"no {module}: source ROS 2, or install Python 3.11 (see docs/guides/install.md)"
    if not os.environ.get("STEREO3D_ISOLATED"):
        return "not in a private network: run pytest through .ci/ros/isolated.sh"
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("ros") and (reason := why_ros_cannot_run()):
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(f"ROS tests never skip in CI, but: {reason}", pytrace=False)
        pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Workers import in turn: side by side, each would compile the same thousands of modules."""
    with Path(__file__).open() as lock:
        if hasattr(session.config, "workerinput"):
            fcntl.flock(lock, fcntl.LOCK_EX)
        result = yield
    gc.freeze()  # what is imported stays, so no collection need look at it
    return result


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
    if hasattr(config, "workerinput"):
        turns = turns_of(sorted({item.path for item in items}))
        items.sort(key=lambda item: (turns.get(item.path, 1), item.path))


def turns_of(files):
    """From 0 to 1 for the slow files, which start first so that none is left to end the run alone.

    Those that mostly wait are spread among those that compute, so that no core idles.
    """
    turns = {}
    for folders in (COMPUTING_FOLDERS, WAITING_FOLDERS):
        slow = [file for file in files if file.parent.name in folders]
        turns |= {file: number / len(slow) for number, file in enumerate(slow)}
    return turns
