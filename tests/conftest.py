"""Fixtures and rules for the whole suite."""

import importlib.util
import os
import subprocess
from pathlib import Path

import pytest

from support import disks

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SLOW_FOLDERS = ("engines", "models", "node")

# Without this, rclpy sends a float32 or an int in a float64 field corrupted, with no error.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Parallel workers must not hear each other's topics.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(1 + int(worker.removeprefix("gw")))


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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """In a parallel run the slow files start first, so that none is left to end the run alone."""
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)
