"""A worker thread with a queue of one, in which the latest item wins."""

import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_HOLD_BACK = 0.03  # seconds


class LatestOnlyWorker(Generic[T]):
    """Holds at most one waiting item, so no queue can grow.

    `begin` and `end` run on the same thread as `work`. An exception from `work` goes to `failed`
    and costs that item alone. While an item of its own still waits in the worker that it `feeds`,
    it holds back a little: to replace that one would spend time that the later worker is short of.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[T], None],
        failed: Callable[[Exception], None],
        begin: Callable[[], None] = lambda: None,
        end: Callable[[], None] = lambda: None,
        feeds: "LatestOnlyWorker[Any] | None" = None,
    ) -> None:
        self.begun = threading.Event()
        self.begin_error: Exception | None = None
        self._work, self._failed, self._begin, self._end = work, failed, begin, end
        self._feeds = feeds
        self._waiting: list[T] = []
        self._stopping = False
        self._busy_since: float | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def offer(self, item: T) -> bool:
        """Return whether an older item had to make way."""
        with self._changed:
            replaced, self._waiting = bool(self._waiting), [item]
            self._changed.notify_all()
        return replaced

    @property
    def busy_for(self) -> float:
        """Seconds spent so far on the item in hand."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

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

    def _wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, _HOLD_BACK)

    def _step(self) -> bool:
        if self._feeds:
            self._feeds._wait_for_room()
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._stopping)
            if self._stopping:
                return False
            item = self._waiting.pop()
            self._changed.notify_all()
        self._busy_since = time.monotonic()
        try:
            self._work(item)
        except Exception as error:
            self._failed(error)
        self._busy_since = None
        return True
