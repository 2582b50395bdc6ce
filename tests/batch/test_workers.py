"""benchmarks/fleet.py, small: real workers and a real cluster, with kills on the way."""

import importlib.util
import os
import signal
import subprocess
import tempfile
from concurrent.futures.process import BrokenProcessPool

import pytest

from stereo3d_ros.batch import cluster
from stereo3d_ros.batch.local import local_workers
from stereo3d_ros.batch.worker import WorkerSetup
from stereo3d_ros.outputs.results import RunInfo
from support import fleet, recordings, runs
from support.manual import ROOT

GOOD, FRAMES = 5, 8
MODEL = ROOT / "tests/formats/model-v1.onnx"
isolated = pytest.mark.skipif(
    not os.environ.get("STEREO3D_ISOLATED"), reason="run pytest through .ci/ros/isolated.sh"
)
# In every Python process: note and stop any look-up or connection that would leave this machine.
WATCH = """
import os, sys

def watch(event, values):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        place = values if event == "socket.getaddrinfo" else values[1]
        here = (None, "", "localhost", "127.0.0.1", "::1", os.uname().nodename)
        if isinstance(place, tuple) and place[0] not in here:
            with open(os.path.join(os.path.dirname(__file__), "left"), "a") as file:
                print(place[0], sys.argv[0], file=file)
            raise OSError("not in a test")

sys.addaudithook(watch)
with open(os.path.join(os.path.dirname(__file__), "started"), "a") as file:
    print(*sys.orig_argv[1:3], file=file)
"""


def arguments(bags, out, *flags):
    options = "--model", MODEL, "--backend", "cpu", "--threads", 1, "--score-threshold", 0
    options += "--save", "labels", "--no-self-calibration", "--camera-height", 1.65
    return ["run", *map(str, (bags, "--out", out, *options, *flags))]


@pytest.fixture(scope="module")
def fleet_bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    frames = recordings.frames_of(recordings.kitti_object(folder / "kitti", GOOD + FRAMES))
    for number in range(GOOD):
        fleet.write_bag(folder / f"bags/drive_{number:02}.mcap", frames[number:][:FRAMES])
    fleet.write_broken(folder / "bags", frames[:2])
    return folder / "bags"


@pytest.fixture(scope="module")
def one_job(fleet_bags):
    out = fleet_bags.with_name("one")
    assert runs.stereo3d(*arguments(fleet_bags, out, "--jobs", 1)) == 1
    assert [len(set(names)) for names in fleet.frames_in(out).values()] == [FRAMES] * GOOD
    return out


def check_through_kills(fleet_bags, one_job, out, capsys, *flags):
    again = fleet.run_with_kills([*fleet.STEREO3D, *arguments(fleet_bags, out, *flags)], out)
    assert again.returncode == 1 and "complete already" in again.stdout
    assert again.stderr.endswith(f"these failed: {', '.join(fleet.BROKEN)}\n")
    assert fleet.frames_in(out) == fleet.frames_in(one_job)
    ours, expected = (fleet.without_timings(runs.scores(capsys, each)) for each in (out, one_job))
    assert ours == expected
    assert ours[0]["frames_with_truth"] == GOOD * FRAMES
    assert ours[0]["stream"]["boxes_per_frame"] > 0
    assert not list(out.rglob(".*"))


def test_two_workers_lose_nothing_to_kills(fleet_bags, one_job, tmp_path, capsys):
    check_through_kills(fleet_bags, one_job, tmp_path, capsys, "--jobs", 2)


@pytest.fixture
def ray_kept_here(tmp_path, monkeypatch):
    """Ray's files go to a folder with a short name, and it must not reach for any other host."""
    if importlib.util.find_spec("ray") is None:  # an import would fix its settings too early
        pytest.skip("no ray: install the extra of that name")
    site = recordings.write(tmp_path / "site/sitecustomize.py", WATCH).parent
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        for name in cluster.NO_STATISTICS | cluster.LOOPBACK_ONLY:
            monkeypatch.setenv(name, "")  # so that they are restored
            monkeypatch.delenv(name)
        monkeypatch.setenv("RAY_raylet_start_wait_time_s", "300")  # on a busy machine
        for name in ("RAY_TMPDIR", "HOME"):
            monkeypatch.setenv(name, folder)
        yield
    started = (site / "started").read_text()
    assert "worker.py" in started and "dashboard.py" not in started
    assert not (site / "left").exists(), (site / "left").read_text()


@isolated
@pytest.mark.usefixtures("ray_kept_here")
def test_two_ray_nodes_lose_nothing_to_kills(fleet_bags, one_job, tmp_path, capsys):
    with fleet.two_ray_nodes() as address:
        check_through_kills(fleet_bags, one_job, tmp_path / "out", capsys, "--ray", address)


@isolated
@pytest.mark.usefixtures("ray_kept_here")
def test_ray_local_starts_a_cluster_that_tells_nobody(fleet_bags, tmp_path):
    flags = arguments(fleet_bags / "drive_00.mcap", tmp_path / "out", "--ray", "local")
    subprocess.run([*fleet.STEREO3D, *flags], check=True)
    assert RunInfo.read(tmp_path / "out/drive_00").frames == FRAMES


def test_an_address_that_is_none_is_refused(bags, tmp_path, capsys):
    flags = "--out", tmp_path / "out", "--ray", "head"
    assert "not HOST:PORT" in runs.refusal(capsys, "run", bags, *flags)


def test_ctrl_c_closes_the_files_and_leaves_the_rest(fleet_bags, tmp_path):
    command = [*fleet.STEREO3D, *arguments(fleet_bags, tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as driver:
        worker, _ = fleet.catch_a_worker(driver, tmp_path)
        os.killpg(driver.pid, signal.SIGINT)
        os.kill(worker, signal.SIGCONT)
        assert b"Traceback" not in driver.communicate()[1]
    states = [RunInfo.read(path.parent).status for path in tmp_path.glob("*/run.json")]
    assert driver.returncode == 130 and len(states) < GOOD and "running" not in states
    assert not list(tmp_path.rglob(".*"))


def test_a_worker_that_always_dies_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.batch.local.RETRIES", 0)
    recordings.write(tmp_path / "batch.json", "")
    with local_workers(WorkerSetup(os._exit, tmp_path), 1, 1, 1) as (handle,):
        assert isinstance(handle.submit(None).exception(), BrokenProcessPool)
