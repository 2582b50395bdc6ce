"""Stream metrics, which need no truth: rate, gaps, skew and latency."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, takewhile

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics
from stereo3d_ros.evaluation.metrics.tally import Tally

GAP = 1.5  # usual intervals
_QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1.0}


def add_stream(tally: Tally, frames: Iterable[Frame], has_clock: bool) -> None:
    """One recording's frames, in order. A gap is an interval of over 1.5 times its median one."""
    sums, before = tally.sums, None
    with Tally() as own:
        for frame in frames:
            sums["frames"] += 1
            sums["published"] += len(frame.published)
            for stage, seconds in frame.timings.items():
                sums["timed", stage] += 1
                tally.add(("timed", stage), [1000 * seconds])
            if has_clock and frame.skew_ns is not None:
                tally.add("skew_ms", [abs(frame.skew_ns) / 1e6])
            if has_clock and before and (interval := _interval(before, frame)) is not None:
                sums["stamps_out_of_order"] += interval <= 0
                own.add("forward", [interval] if interval > 0 else [])
            before = frame
        if (usual := own.quantile("forward", 0.5)) is not None:
            tally.add("longest", [next(own.falling("forward"))])
            sums["intervals"] += own.count("forward")
            sums["duration_s"] += math.fsum(own.falling("forward"))
            for gap in takewhile(lambda each: each > GAP * usual, own.falling("forward")):
                sums["gaps"] += 1
                sums["missing_frames"] += round(gap / usual - 1)


def stream_metrics(tally: Tally) -> Metrics:
    """Of all that `add_stream` was given."""
    sums = tally.sums
    metrics: Metrics = {"boxes_per_frame": sums["published"] / sums["frames"]}
    if sums["intervals"]:
        metrics |= {
            "duration_s": sums["duration_s"],
            "rate_hz": sums["intervals"] / sums["duration_s"],
            "longest_interval_ms": 1000 * next(tally.falling("longest")),
        } | {name: sums[name] for name in ("gaps", "missing_frames", "stamps_out_of_order")}
    if tally.count("skew_ms"):
        metrics["median_skew_ms"] = tally.quantile("skew_ms", 0.5)
        metrics["max_skew_ms"] = tally.quantile("skew_ms", 1)
    return metrics


def latency_metrics(tally: Tally) -> Metrics:
    """stage -> quantile -> milliseconds, over the frames that timed that stage."""
    keys = [key for key in tally.sums if isinstance(key, tuple) and key[:-1] == ("timed",)]
    return {
        key[1]: {name: tally.quantile(key, share) for name, share in _QUANTILES.items()}
        for key in keys
    }


def intervals_before(frames: Sequence[Frame]) -> list[float | None]:
    """Seconds from the frame before, for each frame; None where a sequence starts."""
    return [None] + [_interval(*pair) for pair in pairwise(frames)]


def _interval(a: Frame, b: Frame) -> float | None:
    if a.stamp_ns is None or b.stamp_ns is None or b.sequence is None or a.sequence != b.sequence:
        return None
    return (b.stamp_ns - a.stamp_ns) / 1e9
