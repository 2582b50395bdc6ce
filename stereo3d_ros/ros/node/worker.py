"""A worker thread with a queue of one, in which the latest item wins."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_OVERDUE = 0.03  # seconds past twice its usual time, after which a worker is no longer waited for
_HEAD_START = 0.005  # seconds that a thread may wait for Python's lock
_RECHECK, _TURN = 0.01, 0.05  # seconds
_REMEMBERED = 8  # items


class LatestOnlyWorker(Generic[T]):
    """Holds at most one waiting item, so no queue can grow.

    `begin` and `end` run on the same thread as `work`. An exception from `work` goes to `failed`
    and costs that item alone. `feeds` are the workers that its results pass through, in order. It
    starts on an item just in time for the slowest of them. Sooner, the item would grow old in a
    queue, or be replaced there after the time was spent. An item that has grown old all the same is
    dropped if `gives_way` says that a newer one is coming. While it `takes_turns`, it starts only
    once the next worker is idle.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[T], None],
        failed: Callable[[Exception], None],
        begin: Callable[[], None] = lambda: None,
        end: Callable[[], None] = lambda: None,
        feeds: Sequence["LatestOnlyWorker[Any]"] = (),
        gives_way: Callable[[], bool] = lambda: False,
        takes_turns: Callable[[], bool] = lambda: False,
    ) -> None:
        self.begun = threading.Event()
        self.begin_error: Exception | None = None
        self._work, self._failed, self._begin, self._end = work, failed, begin, end
        self.feeds, self._gives_way, self._takes_turns = feeds, gives_way, takes_turns
        self._usual = 0.0  # seconds for an item; on the quick side, so that no worker idles
        self._durations: deque[float] = deque(maxlen=_REMEMBERED)
        self._waiting: list[T] = []
        self._offered_at = 0.0
        self._stopping = False
        self._busy_since: float | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def offer(self, item: T) -> bool:
        """Return whether an older item had to make way."""
        with self._changed:
            replaced, self._waiting = bool(self._waiting), [item]
            self._offered_at = time.monotonic()
            self._changed.notify_all()
        return replaced

    @property
    def busy_for(self) -> float:
        """Seconds spent so far on the item in hand."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    @property
    def has_item(self) -> bool:
        """Waiting or in hand."""
        return bool(self._waiting) or self._busy_since is not None

    def has_newer_than(self, fed: "LatestOnlyWorker[Any]") -> bool:
        """Whether it has another item than the one whose result `fed` was last offered."""
        with self._changed:
            since = self._busy_since
            return bool(self._waiting) or (since is not None and since > fed._offered_at)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self, timeout: float) -> None:
        """Finish the item in hand, and wait up to `timeout` seconds for that."""
        with self._changed:
            self._stopping, self._waiting = True, []
            self._changed.notify_all()
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            self._begin()
        except Exception as error:
            self.begin_error = error
            return
        finally:
            self.begun.set()
        try:
            while self._step():
                pass
        finally:
            self._end()

    def _idles(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.has_item, timeout)

    def _too_early_by(self) -> float:
        """Seconds for which an item that was begun now would wait further on."""
        arrival, ahead, early = self._usual + _HEAD_START, 0, 0.0
        for worker in self.feeds:
            is_busy = worker._busy_since is not None
            left = worker._usual - worker.busy_for if is_busy else 0.0
            if left < -_OVERDUE - worker._usual:
                break
            # An item of its own that has had to wait is better replaced than waited for.
            if worker is not self.feeds[0] or time.monotonic() - worker._offered_at < 2 * arrival:
                ahead += len(worker._waiting)
            early = max(early, max(left, 0) + ahead * worker._usual - arrival)
            arrival, ahead = arrival + worker._usual, ahead + is_busy
        return early

    def _step(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._stopping)
        while self._takes_turns() and not (self._stopping or self.feeds[0]._idles(_TURN)):
            pass
        with self._changed:
            while not self._stopping and (early := self._too_early_by()) > 0:
                self._changed.wait(min(early, _RECHECK))
            if self._stopping:
                return False
            waited = time.monotonic() - self._offered_at
            if waited > self._usual / 2 + 2 * _HEAD_START and self._gives_way():
                self._waiting.clear()
                return True
            self._busy_since = time.monotonic()
            item = self._waiting.pop()
        try:
            self._work(item)
        except Exception as error:
            self._failed(error)
        self._durations.append(self.busy_for)
        self._usual = sorted(self._durations)[len(self._durations) // 4]
        with self._changed:
            self._busy_since = None
            self._changed.notify_all()
        return True
