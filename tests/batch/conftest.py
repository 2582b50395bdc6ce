import shutil
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

import pytest

from stereo3d_ros.batch.worker import BatchWorker
from support import recordings, runs


class InProcess:
    """A worker that costs no process. test_workers.py has real ones."""

    def __init__(self, setup):
        self._worker = BatchWorker(setup, threads=1)

    def submit(self, task):
        future = Future()
        future.set_result(self._worker.work(task))
        return future

    def close(self):
        pass


@pytest.fixture
def opened(monkeypatch):
    """Makes `stereo3d run` work in this process, with no weights. It lists the detectors opened."""

    @contextmanager
    def workers(setup, most, jobs, threads):
        yield [InProcess(setup) for _ in range(min(jobs or 1, most))]

    def detector(args):
        detectors.append(recordings.checksum_detector(args))
        return detectors[-1]

    detectors = []
    monkeypatch.setattr("stereo3d_ros.cli.run_many.local_workers", workers)
    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", detector)
    monkeypatch.setattr("cv2.setNumThreads", lambda _: None)
    return detectors


@pytest.fixture(scope="session")
def bag(tmp_path_factory):
    """Two frames, with no truth."""
    path = tmp_path_factory.mktemp("bag") / "bag.mcap"
    return recordings.write_bag(path, recordings.camera_messages(2))


@pytest.fixture
def bags(bag, tmp_path):
    """A folder with a.mcap and b.mcap."""
    (folder := tmp_path / "bags").mkdir()
    for name in "ab":
        shutil.copy(bag, folder / f"{name}.mcap")
    return folder


@pytest.fixture
def run_bags(opened, bags, tmp_path):
    """`stereo3d run` on those, into out/, with no weights to hash."""
    return partial(runs.stereo3d, "run", bags, "--out", tmp_path / "out", "--model", "none.onnx")
