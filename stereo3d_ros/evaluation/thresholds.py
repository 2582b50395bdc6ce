"""Pass/fail thresholds on metrics, for a user's own CI."""

from collections.abc import Iterable
from dataclasses import dataclass

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.metrics import FlatMetrics, direction, formatted, select

Limit = tuple[str, float]  # a metric's name or pattern, and a value


@dataclass(frozen=True)
class Check:
    """One metric against one limit."""

    figure: str  # the metric's name, under its stored key
    value: float | None
    rule: str  # "at least", "at most", or "worse by at most"
    limit: float
    passed: bool

    def __str__(self) -> str:
        value = formatted(self.value)
        if self.value is not None and not self.passed and float(value) == self.limit:
            value = repr(self.value)  # rounding would hide why it failed
        outcome = "passed" if self.passed else "FAILED"
        return f"{outcome}: {self.figure}: {value} ({self.rule} {self.limit:g})"


def check_limits(
    metrics: FlatMetrics, minimums: Iterable[Limit], maximums: Iterable[Limit]
) -> list[Check]:
    """A limit that names no measured metric is an error, so that no check passes by default."""
    return [
        Check(name, value, rule, limit, sign * value >= sign * limit)
        for limits, rule, sign in ((minimums, "at least", 1), (maximums, "at most", -1))
        for pattern, limit in limits
        for name, value in select(metrics, pattern).items()
    ]


def check_losses(before: FlatMetrics, after: FlatMetrics, limits: Iterable[Limit]) -> list[Check]:
    """Each check's value is how much worse its metric got. One that has gone missing fails."""
    checks = []
    for pattern, limit in limits:
        judged = {name: old for name, old in select(before, pattern).items() if direction(name)}
        if not judged:
            raise Stereo3DError(f"{pattern} describes the data, and cannot get better or worse.")
        for name, old in judged.items():
            new = after.get(name)
            loss = None if new is None else direction(name) * (old - new)
            passed = loss is not None and loss <= limit
            checks.append(Check(name, loss, "worse by at most", limit, passed))
    return checks
