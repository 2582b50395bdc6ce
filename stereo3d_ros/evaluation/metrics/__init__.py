"""Metrics are nested dicts of numbers. A metric's name is its path, such as obstacles/f_score."""

import difflib
from fnmatch import fnmatchcase
from typing import Any

from stereo3d_ros.errors import Stereo3DError

Metrics = dict[str, Any]
FlatMetrics = dict[str, float | None]  # None: there was nothing to measure

_HIGHER_IS_BETTER = (
    *("ap40/*", "ap11/*", "*/recall", "*/precision", "obstacles/f_score", "obstacles/iou"),
    *("*/mota", "*/idf1", "*/mostly_tracked", "stream/rate_hz", "steadiness/median_length"),
)
_NEITHER = (
    *("frames", "*/frames", "frames_with_truth", "true_*", "*/true_*", "*/range_bias_m"),
    *("stream/duration_s", "stream/boxes_per_frame", "steadiness/tracks"),
)


def percent(part: float, whole: float) -> float | None:
    """None where there is no whole."""
    return float(100 * part / whole) if whole else None


def flatten(metrics: Metrics, prefix: str = "") -> FlatMetrics:
    """Each metric by its name."""
    flat: FlatMetrics = {}
    for key, value in metrics.items():
        flat |= (
            flatten(value, f"{prefix}{key}/") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def matches(name: str, pattern: str) -> bool:
    """In any letter case, and with * for any text."""
    return name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower())


def select(flat: FlatMetrics, pattern: str) -> dict[str, float]:
    """The measured metrics that a pattern matches. It is an error if there are none."""
    named = [name for name in flat if matches(name, pattern)]
    measured = {name: value for name in named if (value := flat[name]) is not None}
    if measured:
        return measured
    if named:
        raise Stereo3DError(f"{pattern} was not measured: these frames hold nothing to measure.")
    by_lower = {name.lower(): name for name in flat}
    close = difflib.get_close_matches(pattern.lower(), by_lower, n=1)
    hint = f"Did you mean {by_lower[close[0]]}? " if close else ""
    raise Stereo3DError(f"There is no metric {pattern}. {hint}eval --list shows those there are.")


def direction(name: str) -> int:
    """1 where more is better, -1 where less is, and 0 for a metric that only describes the data."""
    if any(matches(name, pattern) for pattern in _HIGHER_IS_BETTER):
        return 1
    return 0 if any(matches(name, pattern) for pattern in _NEITHER) else -1


def formatted(value: float | None, sign: str = "") -> str:
    """Counts as they are, measures to two decimals, and a dash for what was not measured."""
    if value is None:
        return "-"
    return f"{value:{sign}d}" if isinstance(value, int) else f"{round(value, 2) + 0.0:{sign}.2f}"
