"""Boxes, rigs and matrices as JSON values, for results folders and converted bags."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Boxes, Mounting, StereoRig


def boxes_to_json(boxes: Boxes) -> list[dict[str, Any]]:
    """One object for each box, with nothing rounded."""
    columns = (boxes.labels, boxes.scores, boxes.centers, boxes.sizes, boxes.yaws)
    return [
        {"class": label, "score": score, "center": center, "size": size, "yaw": yaw}
        for label, score, center, size, yaw in zip(*(c.tolist() for c in columns), strict=True)
    ]


def boxes_from_json(rows: Sequence[dict[str, Any]]) -> Boxes:
    """The reverse of `boxes_to_json`."""
    keys = ("center", "size", "yaw", "score", "class")
    return Boxes(*(np.array([row[key] for row in rows]) for key in keys))


def rig_to_json(rig: StereoRig) -> dict[str, Any]:
    """The rig's fields, with its mounting."""
    return asdict(rig)


def rig_from_json(values: dict[str, Any]) -> StereoRig:
    """The reverse of `rig_to_json`."""
    camera = dict(values)
    mounting = camera.pop("mounting", None)
    return StereoRig(**camera, mounting=Mounting(**mounting) if mounting else None)


def matrix_from_json(rows: Any, shape: tuple[int, int]) -> NDArray[np.float64] | None:
    """A matrix of this shape from nested lists, or None from null."""
    return None if rows is None else np.array(rows, dtype=np.float64).reshape(shape)
