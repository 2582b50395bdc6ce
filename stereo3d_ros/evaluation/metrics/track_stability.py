"""Track stability: jitter, dropouts and flips, from the tracks alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics import Metrics, percent
from stereo3d_ros.evaluation.metrics.match_result import positions
from stereo3d_ros.evaluation.metrics.tally import Tally

SHORT_TRACK = 3  # frames


@dataclass(slots=True)
class _TrackEnd:
    """A track's latest box."""

    number: int  # its frame's
    time: float
    place: complex  # in BEV, metres
    length: float
    rotation: float
    frames: int = 1
    step: tuple[complex, float] | None = None  # metres and seconds from the frame just before


def add_tracks(tally: Tally, frames: Iterable[Frame]) -> None:
    """One recording's frames, in order."""
    tracks: dict[tuple[str | None, int], _TrackEnd] = {}
    first_ns = None
    for number, frame in enumerate(frames):
        first_ns = first_ns if number else frame.stamp_ns
        labels, stamp_ns = frame.published, frame.stamp_ns
        if labels.track_ids is None:
            continue
        time = number if stamp_ns is None or first_ns is None else (stamp_ns - first_ns) / 1e9
        places = positions(labels) @ (1, 1j)
        columns = labels.track_ids, places, labels.dimensions[:, 2], labels.rotations
        for track_id, *box in zip(*(column.tolist() for column in columns), strict=True):
            if track_id != NO_TRACK:
                end = _TrackEnd(number, time, *box)
                if before := tracks.get((frame.sequence, track_id)):
                    _add_step(tally, before, end)
                tracks[frame.sequence, track_id] = end
    tally.add("track length", [end.frames for end in tracks.values()])
    tally.sums["tracks"] += len(tracks)
    tally.sums["short tracks"] += sum(end.frames < SHORT_TRACK for end in tracks.values())


def track_stability_metrics(tally: Tally) -> Metrics:
    """Empty where the results have no track ids.

    Jitter is how far a box lies from the line through its track's boxes just before and after.
    """
    sums = tally.sums
    if not sums["tracks"]:
        return {}
    return {
        "tracks": sums["tracks"],
        "median_length": tally.quantile("track length", 0.5),
        "short_tracks_percent": percent(sums["short tracks"], sums["tracks"]),
        "dropouts_percent": percent(sums["dropouts"], sums["steps"]),
        "median_jitter_m": tally.quantile("jitter", 0.5),
        "p95_jitter_m": tally.quantile("jitter", 0.95),
        "median_length_change_m": tally.quantile("length change", 0.5),
        "flips_percent": percent(sums["flips"], tally.count("length change")),
    }


def _add_step(tally: Tally, before: _TrackEnd, end: _TrackEnd) -> None:
    end.frames += before.frames
    tally.sums["steps"] += 1
    tally.sums["dropouts"] += end.number - before.number > 1
    if end.number - before.number != 1 or end.time <= before.time:
        return
    end.step = moved, elapsed = end.place - before.place, end.time - before.time
    tally.add("length change", [abs(end.length - before.length)])
    tally.sums["flips"] += math.cos(end.rotation - before.rotation) < 0
    if before.step:
        came, took = before.step
        tally.add("jitter", [abs(came - took / (took + elapsed) * (came + moved))])
