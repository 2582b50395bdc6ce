"""A frame's boxes as SVG paths, in the camera's pixels and in metres in BEV."""

from typing import Any

import numpy as np

from stereo3d_ros.drawing.camera import in_front
from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, ranges
from stereo3d_ros.evaluation.metrics.rules import DONT_CARE, of_class
from stereo3d_ros.geometry import BOX_EDGES, Floats, boxes_from_kitti, transform_points
from stereo3d_ros.sources.kitti import KittiLabels

Shape = dict[str, Any]

_MAX_SHAPES = 100  # of each side in a frame


def shapes_of(frame: Frame, matched: MatchResult | None) -> list[Shape]:
    """Each box and its `kind`: true, missed, found, false, ignored, or (with no truth) result."""
    results = frame.published
    if matched is None:
        return _shapes(frame, results, ["result"] * len(results), {})
    true_rows, result_rows = matched.hits
    true_kinds = np.select([matched.missed, matched.required], ["missed", "true"], "ignored")
    result_kinds = np.where(matched.false, "false", "ignored")
    result_kinds[result_rows] = "found"
    errors = ranges(results)[result_rows] - ranges(matched.truth)[true_rows]
    remarks = {
        row: f"{abs(error):.2f} m too {'far' if error > 0 else 'near'}"
        for row, error in zip(result_rows.tolist(), errors.tolist(), strict=True)
    }
    return _shapes(frame, matched.truth, true_kinds.tolist(), {}, is_truth=True) + _shapes(
        frame, results, result_kinds.tolist(), remarks
    )


def _shapes(
    frame: Frame,
    labels: KittiLabels,
    kinds: list[str],
    remarks: dict[int, str],
    is_truth: bool = False,
) -> list[Shape]:
    rows = np.column_stack([labels.dimensions.clip(min=0), labels.locations, labels.rotations])
    boxes = boxes_from_kitti(rows, labels.types, frame.mounting, frame.projection)
    all_corners, distances = boxes.corners(), ranges(labels)
    areas = of_class(labels, DONT_CARE)
    shapes: list[Shape] = []
    for row in np.argsort(distances)[:_MAX_SHAPES][::-1].tolist():
        name, corners = str(labels.types[row]), all_corners[row]
        if areas[row]:
            outline = _path(_rectangle(labels.boxes_2d[row]))
            shapes.append({"kind": "ignored", "text": "Not labelled", "camera": outline})
            continue
        if labels.track_ids is not None and labels.track_ids[row] != NO_TRACK and not is_truth:
            name += f" #{labels.track_ids[row]}"
        facts = [f"True {name}" if is_truth else name, f"{distances[row]:.1f} m"]
        if labels.scores is not None and not is_truth:
            facts.append(f"score {labels.scores[row]:.2f}")
        facts += [remarks[row]] if row in remarks else []
        above = -corners[:4, 1::-1]  # SVG's x is to the right, and its y is towards the camera
        nose = [above.mean(axis=0), above[[0, 3]].mean(axis=0)]
        shapes.append(
            {
                "kind": kinds[row],
                "text": ", ".join(facts),
                "tag": f"{name} · {distances[row]:.0f} m",
                "range": round(float(distances[row]), 1),
                "at": labels.boxes_2d[row, :2].round().tolist(),
                "camera": _path(_in_image(frame, corners, labels.boxes_2d[row])),
                "above": _path([above[[0, 1, 2, 3, 0]], nose], digits=2),
            }
        )
    return shapes


def _in_image(frame: Frame, corners: Floats, outline: Floats) -> Floats:
    """Lines in pixels: the box's edges, or its image box where the camera is not known."""
    if frame.rig is None:
        return _rectangle(outline)
    points = transform_points(frame.mounting.optical_from_ground, corners)
    edges = in_front((points @ frame.rig.left_projection[:, :3].T)[BOX_EDGES])
    return edges[..., :2] / edges[..., 2:]


def _rectangle(box: Floats) -> Floats:
    return box[[0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(1, 5, 2)


def _path(lines: Any, digits: int = 0) -> str:
    return "".join(
        "M" + "L".join(f"{x:.{digits}f} {y:.{digits}f}" for x, y in line) for line in lines
    )
