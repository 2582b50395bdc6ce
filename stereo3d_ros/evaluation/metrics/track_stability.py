"""Track stability: jitter, dropouts and flips, from the tracks alone."""

from collections.abc import Sequence

import numpy as np

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics import Metrics, percent, quantile
from stereo3d_ros.evaluation.metrics.match_result import positions
from stereo3d_ros.geometry import wrap_angles

SHORT_TRACK = 3  # frames


def track_stability_metrics(frames: Sequence[Frame]) -> Metrics:
    """Empty where the results have no track ids.

    Jitter is how far a box lies from the line through its track's boxes just before and after.
    """
    tracks: dict[tuple[str | None, int], int] = {}
    rows = []
    for number, frame in enumerate(frames):
        labels = frame.published
        if labels.track_ids is None:
            continue
        stamp, first = frame.stamp_ns, frames[0].stamp_ns
        time = number if stamp is None or first is None else (stamp - first) / 1e9
        boxes = np.column_stack([positions(labels), labels.dimensions[:, 2], labels.rotations])
        for track_id, box in zip(labels.track_ids.tolist(), boxes.tolist(), strict=True):
            if track_id != NO_TRACK:
                track = tracks.setdefault((frame.sequence, track_id), len(tracks))
                rows.append((track, number, time, *box))
    if not rows:
        return {}

    table = np.array(sorted(rows))
    track_change, skipped, elapsed, *moved, grown, turned = np.diff(table, axis=0).T
    same = track_change == 0
    steps = same & (skipped == 1) & (elapsed > 0)
    middle = np.flatnonzero(steps[:-1] & steps[1:])
    before, after = (np.column_stack(moved)[at] for at in (middle, middle + 1))
    share = elapsed[middle] / (elapsed[middle] + elapsed[middle + 1])
    jitter = np.linalg.norm(before - share[:, None] * (before + after), axis=1)

    lengths = np.bincount(table[:, 0].astype(int))
    return {
        "tracks": len(lengths),
        "median_length": quantile(lengths, 0.5),
        "short_tracks_percent": percent((lengths < SHORT_TRACK).sum(), len(lengths)),
        "dropouts_percent": percent((same & (skipped > 1)).sum(), same.sum()),
        "median_jitter_m": quantile(jitter, 0.5),
        "p95_jitter_m": quantile(jitter, 0.95),
        "median_length_change_m": quantile(abs(grown[steps]), 0.5),
        "flips_percent": percent((abs(wrap_angles(turned[steps])) > np.pi / 2).sum(), steps.sum()),
    }
