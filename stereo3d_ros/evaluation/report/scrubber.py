"""Which frames the report shows, and what it says of each."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.reading import EvalOptions
from stereo3d_ros.evaluation.report.boxes import MAX_BOXES, BoxEntry, boxes_data, entries_of
from stereo3d_ros.evaluation.report.rankings import GAPS, OBSTACLES, Ranking, rankings
from stereo3d_ros.evaluation.report.thumbnails import SCORED_REACH, Thumbnails, reach_of
from stereo3d_ros.evaluation.report.tracks import TrackChanges, track_changes
from stereo3d_ros.evaluation.scoring import Evaluation

_KITTI_IMAGE = (1242, 375)
_LISTED_TRACKS = 8


def scrubber_data(
    evaluation: Evaluation, thumbnails: Thumbnails, options: EvalOptions
) -> dict[str, Any]:
    """What scrubber.js shows."""
    run = evaluation.run
    changes = track_changes(run.frames)
    ranked = rankings(evaluation, changes)
    numbers = _choose(ranked.values(), len(run.frames), thumbnails.capacity)
    thumbnails.complete(run, [run.frames[n] for n in numbers], options)
    gaps = ranked[GAPS].values if GAPS in ranked else np.zeros(len(run.frames))
    return {
        "count": len(run.frames),
        "reach": reach_of(run),
        "measures": [
            {
                "name": name,
                "meaning": ranking.meaning,
                "unit": ranking.unit,
                "values": ranking.values.round(2).tolist(),
                "worst": [n for n in ranking.worst if n in numbers],
                "cellsReach": SCORED_REACH if name == OBSTACLES else None,
            }
            for name, ranking in ranked.items()
        ],
        "frames": [
            {"number": n} | _frame_data(evaluation, thumbnails, frame, changes.get(frame), gaps[n])
            for n, frame in ((n, run.frames[n]) for n in numbers)
        ],
    }


def _choose(ranked: Iterable[Ranking], count: int, capacity: int) -> list[int]:
    """The numbers of the worst frames, and of others at even steps."""
    by_rank = (n for n in chain(*zip_longest(*(each.worst for each in ranked))) if n is not None)
    chosen = set(list(dict.fromkeys(by_rank))[:capacity])
    others = [n for n in range(count) if n not in chosen]
    spare = min(capacity - len(chosen), len(others))
    chosen |= {others[step] for step in np.linspace(0, len(others) - 1, spare).round().astype(int)}
    return sorted(chosen)


def _frame_data(
    evaluation: Evaluation,
    thumbnails: Thumbnails,
    frame: Frame,
    changes: TrackChanges | None,
    gap_ms: float,
) -> dict[str, Any]:
    matched, rig = evaluation.matches.get(frame), frame.rig
    entries = entries_of(frame, matched, changes, evaluation.card.metrics.get("distance", {}))
    facts = [] if frame.blind is None else [f"cannot see: {frame.blind}"]
    facts.append(f"boxes: {len(frame.published)}" if matched is None else _verdicts(entries))
    if len(entries) > MAX_BOXES:
        facts.append(f"boxes not drawn: {len(entries) - MAX_BOXES}")
    if changes is not None:
        facts += _tracks("gained", changes.gained) + _tracks("lost", changes.lost)
    if frame.obstacle_f_score is not None:
        facts.append(f"obstacle F-score {frame.obstacle_f_score:.0f}%")
    if frame in thumbnails.wrong_cells:
        facts.append("cells: {} false, {} missed".format(*thumbnails.wrong_cells[frame]))
    if gap_ms:
        facts.append(f"after a gap of {gap_ms:.0f} ms")
    if frame.timings:
        facts.append(f"took {1000 * max(frame.timings.values()):.0f} ms")
    return {
        "name": frame.title.encode(errors="replace").decode(),  # a link cannot hold stray bytes
        "summary": " · ".join(facts),
        "size": (rig.width, rig.height) if rig else _KITTI_IMAGE,
        # Metres to the right for each metre ahead, at the image's two edges.
        "edges": (-rig.cx / rig.fx, (rig.width - rig.cx) / rig.fx) if rig else (-1, 1),
        "image": thumbnails.images.get(frame),
        "overlays": thumbnails.overlays(evaluation.run, frame),
        "boxes": boxes_data(entries),
    }


def _verdicts(entries: list[BoxEntry]) -> str:
    kinds = Counter(entry.kind for entry in entries)
    text = ", ".join(f"{kinds[kind]} {kind}" for kind in ("found", "missed", "false"))
    turned = sum("back to front" in entry.flags for entry in entries)
    return f"{text}, {turned} back to front" if turned else text


def _tracks(verb: str, ids: set[int]) -> list[str]:
    names = ", ".join(f"#{each}" for each in sorted(ids)[:_LISTED_TRACKS])
    more = f" and {len(ids) - _LISTED_TRACKS} more" if len(ids) > _LISTED_TRACKS else ""
    return [f"tracks {verb}: {names}{more}"] if ids else []
