"""A fleet of short generated bags, a Ray cluster of two nodes, and kills at a chosen moment."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from stereo3d_ros.batch import cluster
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.outputs.bag_writer import BagWriter
from stereo3d_ros.outputs.drive_messages import drive_messages
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources.generated import GeneratedDrive

RIG = StereoRig(340.0, 340.0, 192.0, 50.0, 0.5, 384, 128, mounting=Mounting(1.6))
STEREO3D = [sys.executable, "-m", "stereo3d_ros"]
BROKEN = ["broken_cut", "broken_empty", "broken_one_camera"]
_PATIENCE = 500  # seconds


def write_bag(path, frames, keep=lambda topic: True):
    bag = BagWriter(path)
    for number, frame in enumerate(frames):
        for message in drive_messages(frame, first=not number):
            if keep(message.topic):
                bag.write(message, frame.stamp_ns)
    bag.close()
    return path


def write_broken(folder, frames):
    """The three of BROKEN."""
    one = write_bag(folder / "broken_one_camera.mcap", frames, lambda topic: "right" not in topic)
    (folder / "broken_cut.mcap").write_bytes(one.read_bytes()[:200])
    (folder / "broken_empty.db3").touch()


def write_fleet(folder, good, frames, per_drive=19):
    """`good` bags, which start a frame apart in generated drives, and the three broken ones."""
    for first in range(0, good, per_drive):
        drive = list(GeneratedDrive(first, per_drive + frames - 1, RIG))
        for part in range(min(per_drive, good - first)):
            path = folder / f"drive_{first + part:02}.{('mcap', 'db3', 'bag')[part % 3]}"
            write_bag(path, drive[part : part + frames])
    write_broken(folder, drive[:frames])


def frames_in(out):
    """Each recording's frame names, as often as detections.jsonl has them."""
    folders = sorted(path.parent for path in out.glob("*/run.json"))
    return {folder.name: [record.name for record in read_results(folder)] for folder in folders}


def without_timings(scores):
    """Of `eval --json`, all that must not depend on how the work was shared out."""
    figures = {key: value for key, value in scores["figures"].items() if key != "latency_ms"}
    return figures, scores["frames_digest"], scores["recordings"], sorted(scores["failed"])


@contextmanager
def two_ray_nodes():
    """The address of a cluster with one CPU on each node. Only within .ci/ros/isolated.sh."""
    assert os.environ.get("STEREO3D_ISOLATED"), "run this through .ci/ros/isolated.sh"
    os.environ.update(cluster.NO_STATISTICS | cluster.LOOPBACK_ONLY)
    from ray._private.ray_constants import ENABLE_RAY_CLUSTER
    from ray.cluster_utils import Cluster

    assert not ENABLE_RAY_CLUSTER, "Ray was imported before it was told to keep to loopback"
    nodes = Cluster(enable_token_auth=False)
    try:
        with cluster.without_api_server():
            for _ in range(2):
                options = {"node_ip_address": "127.0.0.1", "include_log_monitor": False}
                nodes.add_node(num_cpus=1, no_monitor=True, **options, **cluster.QUIET_NODE)
        yield nodes.address
    finally:
        nodes.shutdown()


def run_with_kills(command, out):
    """Kill a worker within a recording, and once that is done after all, the driver.

    Then give the same command again. Returns that second process, which has ended.
    """
    stopped = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
        try:
            worker, victim = catch_a_worker(driver, out)
            stopped.append(worker)
            stopped.append(catch_a_worker(driver, out, but=victim)[0])  # so that work is left
            os.kill(stopped.pop(0), signal.SIGKILL)
            _until(driver, lambda: _status(victim) == "complete")
        finally:
            driver.kill()
            for worker in stopped:
                with suppress(ProcessLookupError):
                    os.kill(worker, signal.SIGCONT)
    done = [path for path in out.glob("*/run.json") if _status(path.parent) == "complete"]
    written = [path.stat().st_mtime_ns for path in done]
    again = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE)
    assert written == [path.stat().st_mtime_ns for path in done], "complete ones were run again"
    return again


def catch_a_worker(driver, out, but=None):
    """The id and the folder of a worker, which has been stopped with some of its frames written."""
    return _until(driver, lambda: _stop_a_worker(out, but))


def _until(driver, look):
    deadline = time.monotonic() + _PATIENCE
    while not (found := look()):
        assert driver.poll() is None and time.monotonic() < deadline, "no moment for the kill came"
        time.sleep(0.01)
    return found


def _status(folder):
    with suppress(FileNotFoundError):
        return json.loads((folder / "run.json").read_text())["status"]


def _stop_a_worker(out, but):
    for lock in out.glob("*/.stereo3d-folder.lock"):
        with suppress(FileNotFoundError, ProcessLookupError):
            is_midway = (lock.parent / "detections.jsonl").stat().st_size
            if is_midway and lock.parent != but and (worker := _holder(lock)):
                os.kill(worker, signal.SIGSTOP)
                if _status(lock.parent) == "running":
                    return worker, lock.parent
                os.kill(worker, signal.SIGCONT)
    return None


def _holder(lock):
    """Among this process's own descendants."""
    for pid in _descendants(os.getpid()):
        with suppress(OSError):
            if any(link.readlink() == lock for link in Path(f"/proc/{pid}/fd").iterdir()):
                return pid
    return None


def _descendants(pid):
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in map(int, listing.read_text().split()):
                yield child
                yield from _descendants(child)
