"""Search for the highest input rate that a node serves with few drops."""

from collections.abc import Callable
from dataclasses import dataclass

MAX_DROPS = 0.05
RESOLUTION = 1.07  # the search ends when the best pass and the lowest failure are this close
MAX_TRIALS = 10
MIN_RATE, MAX_RATE = 0.2, 1000.0  # pairs/s


@dataclass(frozen=True)
class Trial:
    """Pairs sent at a steady rate, and what came back."""

    asked: float  # pairs/s
    rate: float  # pairs/s that were really sent
    sent: int
    latencies: list[float]  # s from stamp to subscriber, one for each answer

    @property
    def drops(self) -> float:
        return 1 - len(self.latencies) / self.sent

    @property
    def passed(self) -> bool:
        return 100 * (self.sent - len(self.latencies)) < round(100 * MAX_DROPS) * self.sent

    @property
    def sender_lagged(self) -> bool:
        return self.rate * RESOLUTION < self.asked


def search_rates(attempt: Callable[[float], Trial], first: float) -> list[Trial]:
    """Try rates from `first`: step until one passes and one fails, then halve the gap."""
    trials: list[Trial] = []
    rate, low, high = min(max(first, MIN_RATE), MAX_RATE), None, None
    while len(trials) < MAX_TRIALS and MIN_RATE <= rate <= MAX_RATE:
        trials.append(attempt(rate))
        if not trials[-1].passed:
            high = rate
        elif trials[-1].sender_lagged:
            break
        else:
            low = rate
        if low is None or high is None:
            rate *= 1.5 if high is None else 1 / 1.5
        elif high / low <= RESOLUTION:
            break
        else:
            rate = (low * high) ** 0.5
    return trials


def best_trial(trials: list[Trial]) -> Trial | None:
    """The fastest one with under 5% drops."""
    return max((each for each in trials if each.passed), key=lambda each: each.rate, default=None)
