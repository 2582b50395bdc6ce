"""Reading a topic alongside another, by their stamps."""

from collections.abc import Callable, Iterator
from typing import Any


class Cursor:
    """Finds the item nearest to a stamp in a stream in time order, holding only two at once."""

    def __init__(self, stream: Callable[[], Iterator[tuple[int, Any]]], tolerance: float) -> None:
        self._stream, self._tolerance_ns = stream, tolerance * 1e9
        self._items: Iterator[tuple[int, Any]] = iter(())
        self._held: list[tuple[int, Any]] = []
        self._asked_ns: int | None = None

    def at(self, stamp_ns: int) -> Any:
        """None where nothing is within the tolerance. Going back in time reads the stream anew."""
        if self._asked_ns is None or stamp_ns < self._asked_ns:
            self._items, self._held = self._stream(), []
        self._asked_ns = stamp_ns
        while not self._held or self._held[-1][0] < stamp_ns:
            if (item := next(self._items, None)) is None:
                break
            self._held = [*self._held[-1:], item]
        near = [item for item in self._held if abs(item[0] - stamp_ns) <= self._tolerance_ns]
        return min(near, key=lambda item: abs(item[0] - stamp_ns))[1] if near else None
