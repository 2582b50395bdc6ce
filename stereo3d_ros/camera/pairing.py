"""Approximate time synchronisation: left and right messages, matched by stamp."""

from collections import deque
from typing import Any, Generic, Literal, TypeVar

T = TypeVar("T")
Side = Literal["left", "right"]

SIDES: tuple[Side, Side] = ("left", "right")
DEFAULT_TOLERANCE = 0.02  # seconds


def stamp_of(message: Any) -> int:
    """A message's header stamp in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


class Pairer(Generic[T]):
    """Gives a pair as soon as both halves are there, and holds at most `depth` items a side.

    Stamps may differ by `tolerance` seconds, but never by half a frame period or more, so that a
    lost image does not pair its partner with the next one. `unpaired` counts what was let go.
    """

    def __init__(self, tolerance: float = DEFAULT_TOLERANCE, depth: int = 8) -> None:
        self.tolerance = tolerance
        self.unpaired = 0
        self._depth = depth
        self._waiting: dict[Side, deque[tuple[int, T]]] = {side: deque() for side in SIDES}
        self._latest: dict[Side, int] = {}
        self._periods: deque[int] = deque(maxlen=15)

    def add(self, side: Side, stamp_ns: int, item: T) -> tuple[T, T] | None:
        """Return (left, right) if `item` completes a pair."""
        own, other = self._waiting[side], self._waiting["right" if side == "left" else "left"]
        period = stamp_ns - self._latest.get(side, stamp_ns)
        self._latest[side] = stamp_ns
        if period > 0:
            self._periods.append(period)
        elif period < 0:  # time jumped back
            self._let_go(own, len(own))

        # Of equally near stamps the newest wins, which serves drivers that stamp nothing.
        gaps = [(abs(stamp - stamp_ns), -index) for index, (stamp, _) in enumerate(other)]
        if gaps and min(gaps)[0] <= self._limit_ns():
            self._let_go(other, -min(gaps)[1])
            self._let_go(own, len(own))
            partner = other.popleft()[1]
            return (item, partner) if side == "left" else (partner, item)
        own.append((stamp_ns, item))
        self._let_go(own, len(own) - self._depth)
        return None

    def clear(self) -> None:
        """Let go of everything that waits."""
        for waiting in self._waiting.values():
            self._let_go(waiting, len(waiting))

    def _limit_ns(self) -> float:
        limit = self.tolerance * 1e9
        if self._periods:
            limit = min(limit, 0.49 * sorted(self._periods)[(len(self._periods) - 1) // 2])
        return limit

    def _let_go(self, waiting: deque[tuple[int, T]], count: int) -> None:
        for _ in range(count):
            waiting.popleft()
            self.unpaired += 1
