"""Hand each recording to the next free worker, and keep account of how it went."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from stereo3d_ros.batch.meter import BatchMeter
from stereo3d_ros.batch.worker import RETRIES, BatchTask, TaskOutcome, WorkerHandle
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import clear_drafts
from stereo3d_ros.outputs.batch_record import BatchRecord, write_batch
from stereo3d_ros.outputs.progress import progress, stop_on_signal
from stereo3d_ros.text import printable

Workers = Callable[[int], AbstractContextManager[list[WorkerHandle]]]
"""Starts no more than this many."""

_TICK = 0.5  # seconds between looks at the progress
_DIED = (
    f"The worker died at each of {1 + RETRIES} tries. If memory ran out, lower --jobs. "
    "To see why, run one recording alone."
)

_log = logging.getLogger(__name__)


@dataclass
class BatchSummary:
    """Of one command's recordings. `failed` gives the reason for each name."""

    total: int
    skipped: int
    done: int = 0
    failed: dict[str, str] = field(default_factory=dict)

    @property
    def left(self) -> int:
        return self.total - self.skipped - self.done - len(self.failed)


def run_batch(
    out: Path, record: BatchRecord, tasks: Sequence[BatchTask], workers: Workers
) -> BatchSummary:
    """Do the tasks that are not done, in a folder that the caller has locked. Ctrl-C ends early."""
    for task in tasks:  # a worker may have been killed just after it finished
        clear_drafts(task.folder)
    # The longest first, so that the workers end together.
    todo = sorted((task for task in tasks if not task.is_done()), key=lambda task: -task.size)
    summary = BatchSummary(len(tasks), skipped=len(tasks) - len(todo))
    write_batch(out, record)
    if not todo:
        return summary
    meter = BatchMeter(todo)
    with (
        workers(len(todo)) as handles,
        stop_on_signal() as stop,
        progress(total=meter.total, unit=None) as bar,
    ):
        for ended, running in _schedule(todo, handles, stop):
            for task, outcome in ended:
                meter.end(task)
                _account(task.folder.name, outcome, summary)
                if outcome.error:
                    record[task.folder.name].error = outcome.error
                    with suppress(OSError):  # with a full disk, the results show what is missing
                        write_batch(out, record)
            count = f"{summary.total - summary.left}/{summary.total} recordings"
            bar.set_postfix_str(
                count + f", {len(summary.failed)} failed" * bool(summary.failed), False
            )
            bar.update(meter.done(running) - bar.n)
    return summary


def _account(name: str, outcome: TaskOutcome, summary: BatchSummary) -> None:
    for level, text in outcome.log:
        if level != logging.INFO:
            _log.log(level, "%s: %s", name, text)
    if outcome.error:
        summary.failed[name] = outcome.error
        _log.error("%s: %s", name, printable(outcome.error))
    else:
        summary.done += 1


def _schedule(
    tasks: Sequence[BatchTask], handles: Sequence[WorkerHandle], stop: threading.Event
) -> Iterator[tuple[list[tuple[BatchTask, TaskOutcome]], list[BatchTask]]]:
    """Every so often, the tasks that have just ended, and those that are running.

    Only a worker that is ready gets a task, and one with none left ends, which makes room for any
    that the cluster could not place or restart. One that cannot get ready leaves it to the others.
    """
    waiting, told = deque(tasks), set[tuple[int, str]]()
    busy: dict[Future[TaskOutcome], tuple[WorkerHandle, BatchTask | None]] = {
        handle.submit(None): (handle, None) for handle in handles
    }
    refusals: list[str] = []
    while (waiting or any(task for _, task in busy.values())) and not stop.is_set():
        if not busy:
            raise Stereo3DError(refusals[0])
        ended = []
        for future in wait(busy, _TICK, FIRST_COMPLETED).done:
            handle, task = busy.pop(future)
            death = future.exception()
            outcome = (
                TaskOutcome(_DIED, [(logging.DEBUG, str(death))]) if death else future.result()
            )
            if task:
                ended.append((task, outcome))
            else:
                for entry in (entry for entry in outcome.log if entry not in told):
                    told.add(entry)
                    _log.log(entry[0], "%s", entry[1])
                refusals += filter(None, [outcome.error])
            if not waiting or (outcome.error and not task):
                handle.close()
            else:
                following = None if death else waiting.popleft()
                busy[handle.submit(following)] = handle, following
        yield ended, [task for _, task in busy.values() if task]
    for text in dict.fromkeys(refusals):
        _log.warning("A worker took no part: %s", text)
