"""Approximate time synchronisation: left and right messages, matched by stamp."""

import math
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
    lost image does not pair its partner with the next one. Where stamps are zero or stand still,
    the times of arrival are held to half a period instead. `unpaired` counts what was let go.
    """

    def __init__(self, tolerance: float = DEFAULT_TOLERANCE, depth: int = 8) -> None:
        self.tolerance = tolerance
        self.unpaired = 0
        self._depth = depth
        self._waiting: dict[Side, deque[tuple[int, int, T]]] = {side: deque() for side in SIDES}
        self._latest: dict[Side, int] = {}
        self._periods: deque[int] = deque(maxlen=15)
        self._arrived: dict[Side, int] = {}
        self._arrival_periods: deque[int] = deque(maxlen=15)
        self._stands_still = False

    def add(self, side: Side, stamp_ns: int, item: T, arrived_ns: int = 0) -> tuple[T, T] | None:
        """Return (left, right) if `item` completes a pair."""
        own, other = self._waiting[side], self._waiting["right" if side == "left" else "left"]
        period = stamp_ns - self._latest.get(side, stamp_ns)
        if side in self._latest:
            self._stands_still = period == 0
            self._arrival_periods.append(abs(arrived_ns - self._arrived[side]))
        self._latest[side], self._arrived[side] = stamp_ns, arrived_ns
        if period > 0:
            self._periods.append(period)
        elif period < 0:  # time jumped back
            self._let_go(own, len(own))

        # Of equally near stamps the newest wins, which serves drivers that stamp nothing.
        wait_ns = self._wait_ns() if self._stands_still or not stamp_ns else math.inf
        gaps = [
            (abs(stamp - stamp_ns), -index)
            for index, (stamp, arrived, _) in enumerate(other)
            if abs(arrived_ns - arrived) <= wait_ns
        ]
        if gaps and min(gaps)[0] <= self._limit_ns():
            self._let_go(other, -min(gaps)[1])
            self._let_go(own, len(own))
            partner = other.popleft()[2]
            return (item, partner) if side == "left" else (partner, item)
        own.append((stamp_ns, arrived_ns, item))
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

    def _wait_ns(self) -> float:
        periods = sorted(self._arrival_periods)
        return 0.55 * periods[(len(periods) - 1) // 2] if periods else self.tolerance * 1e9

    def _let_go(self, waiting: deque[tuple[int, int, T]], count: int) -> None:
        for _ in range(count):
            waiting.popleft()
            self.unpaired += 1
