"""Diagnostics of one pair, which the node and replay report in the same words."""

from typing import NamedTuple

OK, WARN, ERROR = 0, 1, 2  # diagnostic_msgs/DiagnosticStatus


class Problem(NamedTuple):
    level: int
    text: str  # the cause and the cure


Problems = dict[str, Problem]
"""By subject, such as "rows". A problem has ended once a pair comes without its subject."""


def over_limit(value: float, limit: float, text: str) -> Problem | None:
    """A warning over `limit`, and an error over twice that."""
    return Problem(ERROR if value > 2 * limit else WARN, text) if value > limit else None
