"""What a worker process does, under either scheduler: open the model once, then take recordings."""

import logging
import os
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from stereo3d_ros.errors import Stereo3DError, explained, one_line
from stereo3d_ros.files import locked_folder
from stereo3d_ros.geometry import GeometryError
from stereo3d_ros.outputs.batch_record import BATCH_FILE
from stereo3d_ros.outputs.folder import is_whole
from stereo3d_ros.outputs.progress import no_progress
from stereo3d_ros.outputs.results import RUN_FILE, RunInfo

RETRIES = 2  # of a recording whose worker dies
_LOCK_WAIT = 60.0  # seconds; a killed driver's worker may hold the folder a little longer


@dataclass(frozen=True)
class BatchTask:
    """One recording, and where its results go."""

    input: str
    folder: Path
    fingerprint: dict[str, str]
    size: int  # bytes

    def is_done(self) -> bool:
        """Whether its results are complete, for this input and these options."""
        if not (self.folder / RUN_FILE).is_file():
            return False
        with suppress(Stereo3DError, OSError):
            info = RunInfo.read(self.folder)
            return info.fingerprint == self.fingerprint and is_whole(self.folder, info)
        return False


Job = Callable[[BatchTask], None]


@dataclass(frozen=True)
class WorkerSetup:
    """`open_job` takes a number of threads, opens the models, and is sent to other processes."""

    open_job: Callable[[int], Job]
    out: Path
    working_folder: Path = field(default_factory=Path.cwd)


@dataclass
class TaskOutcome:
    """`error` is None where it worked."""

    error: str | None = None
    log: list[tuple[int, str]] = field(default_factory=list)  # level and text


class WorkerHandle(Protocol):
    """The driver's end of a worker. A future raises only if the worker died at every try."""

    def submit(self, task: BatchTask | None) -> Future[TaskOutcome]:
        """`BatchWorker.work`, in the worker."""

    def close(self) -> None:
        """End the worker, with whatever it is doing."""


class BatchWorker:
    def __init__(self, setup: WorkerSetup, threads: int) -> None:
        self._setup, self._threads = setup, threads

    def work(self, task: BatchTask | None) -> TaskOutcome:
        """With no task, only get ready. Doing a task twice is the same as doing it once."""
        outcome = TaskOutcome()
        try:
            with _logging_to(outcome), no_progress():
                job = self._job
                if task is not None:
                    with locked_folder(task.folder, _LOCK_WAIT):
                        if not task.is_done():
                            job(task)
        except (Stereo3DError, GeometryError, OSError) as error:
            outcome.error = explained(error)
        except Exception as error:  # whatever one recording causes, the others go on
            outcome.error = f"{type(error).__name__}: {one_line(error)}."
            outcome.log.append((logging.DEBUG, traceback.format_exc()))
        return outcome

    @cached_property
    def _job(self) -> Job:
        import cv2

        if not (self._setup.out / BATCH_FILE).is_file():
            raise Stereo3DError(
                f"{os.uname().nodename} does not see {self._setup.out}. Every node needs the "
                "inputs, --out and the files that options name, under the same paths."
            )
        with suppress(OSError):  # without it, only relative paths fail, and by name
            os.chdir(self._setup.working_folder)
        tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a kill would leak
        cv2.setNumThreads(self._threads)
        return self._setup.open_job(self._threads)


@contextmanager
def _logging_to(outcome: TaskOutcome) -> Iterator[None]:
    """The driver tells what was logged, under the recording's name."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not record.name.startswith("stereo3d_ros.evaluation"):  # a report holds its notes
                outcome.log.append((record.levelno, record.getMessage()))

    logger, handler = logging.getLogger("stereo3d_ros"), Collector()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
