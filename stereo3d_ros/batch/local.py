"""Workers on this machine. Each has a pool of its own, since one death breaks a whole pool."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection

from stereo3d_ros.backends.cores import usable_cores
from stereo3d_ros.batch.worker import (
    RETRIES,
    BatchTask,
    BatchWorker,
    TaskOutcome,
    WorkerHandle,
    WorkerSetup,
)
from stereo3d_ros.outputs.progress import signal_handler

_GRACE = 10.0  # seconds for an interrupted worker to close its files
_THREADS_VARIABLE = "OMP_NUM_THREADS"
_SPAWN = multiprocessing.get_context("spawn")
_worker: BatchWorker  # in a worker process


@contextmanager
def local_workers(
    setup: WorkerSetup, most: int, jobs: int | None, threads: int | None
) -> Iterator[list[WorkerHandle]]:
    """`jobs` workers, or one, but no more than `most`. They share out the cores."""
    count = min(jobs or 1, most)
    threads = threads or max(usable_cores() // count, 1)
    with ExitStack() as stack:
        if _THREADS_VARIABLE not in os.environ:  # for NumPy's and torch's own pools
            os.environ[_THREADS_VARIABLE] = str(threads)
            stack.callback(os.environ.pop, _THREADS_VARIABLE)
        yield [stack.enter_context(closing(_LocalHandle(setup, threads))) for _ in range(count)]


class _LocalHandle:
    def __init__(self, setup: WorkerSetup, threads: int) -> None:
        # The worker ends when this pipe does: at `close`, or at the driver's death.
        line, self._lifeline = _SPAWN.Pipe(duplex=False)
        self._arguments = setup, threads, line
        self._pool = self._new_pool()
        self._thread = ThreadPoolExecutor(1)

    def submit(self, task: BatchTask | None) -> Future[TaskOutcome]:
        return self._thread.submit(self._with_retries, task)

    def close(self) -> None:
        self._lifeline.close()
        self._thread.shutdown()
        self._pool.shutdown()

    def _with_retries(self, task: BatchTask | None) -> TaskOutcome:
        for _ in range(1 + RETRIES):
            with suppress(BrokenProcessPool):
                return self._pool.submit(_work, task).result()
            if self._lifeline.closed:
                break
            self._pool.shutdown()
            self._pool = self._new_pool()
        raise BrokenProcessPool

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, _SPAWN, _begin, self._arguments)


def _begin(setup: WorkerSetup, threads: int, lifeline: Connection) -> None:
    global _worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    _worker = BatchWorker(setup, threads)


def _end_with(lifeline: Connection) -> None:
    lifeline.poll(None)
    os.kill(os.getpid(), signal.SIGTERM)
    threading.Event().wait(_GRACE)
    os._exit(1)


def _work(task: BatchTask | None) -> TaskOutcome:
    try:
        with signal_handler(signal.default_int_handler, signal.SIGTERM):
            return _worker.work(task)
    except KeyboardInterrupt:  # its files are closed, and its run.json says "interrupted"
        os._exit(1)
