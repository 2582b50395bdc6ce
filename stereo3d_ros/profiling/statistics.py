"""Summary statistics of a series of times."""

from collections.abc import Sequence

import numpy as np


def summarise(seconds: Sequence[float]) -> dict[str, float]:
    """In milliseconds. Each percentile is a time that was measured; jitter is the deviation."""
    times = np.asarray(seconds, np.float64) * 1000
    p50, p95, p99 = np.percentile(times, (50, 95, 99), method="inverted_cdf").tolist()
    return {
        "p50": p50,
        "p95": p95,
        "p99": p99,
        "worst": float(times.max()),
        "jitter": float(times.std()),
        "mean": float(times.mean()),
    }
