"""Prefetching: reading the next frames on a thread while this one is worked on."""

import queue
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
DEPTH = 3
_POLL = 0.1  # seconds between looks at `stop`
_END = object()


@contextmanager
def read_ahead(
    items: Iterable[T], stop: threading.Event | None = None
) -> Iterator[Iterator[tuple[T, float]]]:
    """Each item with the seconds that reading it took, until they end or `stop` is set."""
    ready: queue.Queue[Any] = queue.Queue(DEPTH)
    leaving = threading.Event()

    def read() -> None:
        try:
            start = time.perf_counter()
            for item in items:
                ready.put((item, time.perf_counter() - start))
                if leaving.is_set():
                    return
                start = time.perf_counter()
            ready.put(_END)
        except BaseException as error:  # raised again where the item would have been used
            ready.put(error)

    def take() -> Iterator[tuple[T, float]]:
        while not (stop and stop.is_set()):
            try:
                item = ready.get(timeout=_POLL)
            except queue.Empty:
                continue
            if item is _END:
                return
            if isinstance(item, BaseException):
                raise item
            yield item

    reader = threading.Thread(target=read, name="read-ahead", daemon=True)
    reader.start()
    try:
        yield take()
    finally:
        leaving.set()
        while reader.is_alive():
            with suppress(queue.Empty):
                ready.get_nowait()
            reader.join(0.005)
