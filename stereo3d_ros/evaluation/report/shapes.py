"""A box as SVG paths, in the camera's pixels and in metres in BEV."""

from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.drawing.camera import in_front
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.geometry import (
    BOX_EDGES,
    Floats,
    Mounting,
    StereoRig,
    boxes_from_kitti,
    transform_points,
)
from stereo3d_ros.sources.kitti import KittiLabels

Shape = dict[str, Any]


def box_shape(layer: str, frame: Frame, label: KittiLabels) -> Shape:
    """The one row of `label` in each view: a `path`, and its left, top, right and bottom."""
    row = np.column_stack([label.dimensions.clip(min=0), label.locations, label.rotations])
    corners = boxes_from_kitti(row, label.types, frame.mounting, frame.projection).corners()[0]
    above = -corners[:4, 1::-1]  # SVG's x is to the right, and its y is towards the camera
    nose = np.array([above.mean(axis=0), above[[0, 3]].mean(axis=0)])
    return {
        "layer": layer,
        "camera": _in_image(frame.rig, frame.mounting, corners) if frame.rig else _image_box(label),
        "above": _outline([above[[0, 1, 2, 3, 0]], nose], above, digits=2),
    }


def area_shape(layer: str, label: KittiLabels) -> Shape:
    """A part of the image, which has no place in BEV."""
    return {"layer": layer, "camera": _image_box(label)}


def _in_image(rig: StereoRig, mounting: Mounting, corners: Floats) -> Shape | None:
    """The edges between (8, 3) corners, bounded by the part of them that is in the image."""
    points = transform_points(mounting.optical_from_ground, corners)
    edges = in_front((points @ rig.left_projection[:, :3].T)[BOX_EDGES])
    if not len(edges):
        return None
    pixels = edges[..., :2] / edges[..., 2:]
    hull = cv2.convexHull(pixels.reshape(-1, 2).astype(np.float32))[:, 0]
    image = _rectangle(np.array([0, 0, rig.width, rig.height]))[:4].astype(np.float32)
    area, seen = cv2.intersectConvexConvex(hull, image)
    # The hull gives the page something to fill, as edges alone enclose nothing.
    return _outline([[*hull, hull[0]], *pixels], seen if area > 0 else hull, digits=0)


def _image_box(label: KittiLabels) -> Shape:
    corners = _rectangle(label.boxes_2d[0])
    return _outline([corners], corners, digits=0)


def _rectangle(box: Floats) -> Floats:
    return box[[0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(5, 2)


def _outline(lines: Iterable[Any], extent: ArrayLike, digits: int) -> Shape:
    path = "".join(
        "M" + "L".join(f"{x:.{digits}f} {y:.{digits}f}" for x, y in line) for line in lines
    )
    points = np.asarray(extent, np.float64).reshape(-1, 2)
    bounds = np.hstack([points.min(axis=0), points.max(axis=0)])
    return {"path": path, "bounds": bounds.round(digits).tolist()}
