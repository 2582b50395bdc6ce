"""Named spans of time, which are NVTX ranges too where Nsight could be listening."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

NVTX_DOMAIN = "stereo3d"


class Span(NamedTuple):
    name: str
    start: float  # time.perf_counter(), which processes share
    seconds: float

    @property
    def end(self) -> float:
        return self.start + self.seconds


class Timeline:
    """`spans` are in the order in which they ended."""

    def __init__(self) -> None:
        self.spans: list[Span] = []
        self._range: Callable[[str], AbstractContextManager] = nullcontext
        try:
            import nvtx
        except ImportError:
            return
        self._range = partial(nvtx.annotate, domain=NVTX_DOMAIN)

    @contextmanager
    def span(self, name: str) -> Iterator[None]:
        with self._range(name):
            start = time.perf_counter()
            yield
            self.spans.append(Span(name, start, time.perf_counter() - start))

    def take(self) -> list[Span]:
        """The spans since the last call."""
        taken, self.spans = self.spans, []
        return taken
