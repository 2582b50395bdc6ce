"""DSGN++'s stereo-LiDAR copy-paste: an object moves to another frame with its pixels and points.

It keeps its place in space, so each eye's pixels are warped to where the new camera would see it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from stereo3d_models.data.examples import Example
from stereo3d_models.data.frames import Array
from stereo3d_models.data.recordings import inside_boxes
from stereo3d_ros.geometry import Boxes, StereoRig, iou_bev, project

_FEWEST_POINTS = 5
_LEAST_VISIBLE = 0.3
_NEAREST = 0.5  # metres
_COARSE = 4  # what hides what is judged at this stride


@dataclass(frozen=True)
class Cutout:
    """One object, whole in both eyes."""

    box: Boxes
    points: Array  # (N, 3) metres in the ground frame
    rig: StereoRig
    patches: tuple[Array, ...]  # each eye's (h, w, 3) pixels
    corners: tuple[Array, ...]  # each patch's first column and row


Cutouts = Mapping[str, Sequence[Cutout]]


def cutouts_of(example: Example) -> Iterator[Cutout]:
    """The objects that are inside both images, mostly in plain sight, and have some points."""
    size = example.rig.width, example.rig.height
    visible = _visible_shares(example, example.boxes)
    for index, inside in enumerate(inside_boxes(example.points, example.boxes)):
        box = example.boxes[[index]]
        corners = box.corners()[0]
        if inside.sum() < _FEWEST_POINTS or corners[:, 0].min() < _NEAREST or visible[index] < 0.9:
            continue
        pixels = [project(corners, projection) for projection in example.projections]
        firsts = tuple(np.floor(each.min(0)).astype(int) for each in pixels)
        lasts = tuple(np.ceil(each.max(0)).astype(int) for each in pixels)
        if np.min(firsts) >= 0 and (np.max(lasts, 0) < size).all():
            eyes = zip((example.left, example.right), firsts, lasts, strict=True)
            patches = tuple(eye[a[1] : b[1] + 1, a[0] : b[0] + 1].copy() for eye, a, b in eyes)
            yield Cutout(box, example.points[inside], example.rig, patches, firsts)


def pasted(example: Example, offered: Sequence[Cutout]) -> Example:
    """Add each that stands on free ground, and neither is hidden nor hides another."""
    boxes, taken = example.boxes, list[Cutout]()
    before = _visible_shares(example, boxes)
    for cutout in offered:
        if iou_bev(cutout.box, boxes).any() or not example.sees(cutout.box.centers)[0]:
            continue
        joined = Boxes.concatenate([boxes, cutout.box])
        after = _visible_shares(example, joined)
        if (after >= np.append(before, 1).clip(max=_LEAST_VISIBLE)).all():
            boxes, before = joined, after
            taken.append(cutout)
    if not taken:
        return example

    first = len(example.boxes)
    images = [example.left.copy(), example.right.copy()]
    owners = [_owners(example, boxes, eye) for eye in range(2)]
    covered = np.max([_owner_at(example, example.points, owners, eye) for eye in range(2)], 0)
    points = [example.points[covered < first]]
    for number, cutout in enumerate(taken, first):
        for eye, image in enumerate(images):
            mask = owners[eye] == number
            image[mask] = _warped(cutout, example.rig, eye)[mask]
        points.append(cutout.points[_owner_at(example, cutout.points, owners, 0) == number])
    return replace(example, left=images[0], right=images[1], points=np.vstack(points), boxes=boxes)


def _warped(cutout: Cutout, rig: StereoRig, eye: int) -> Array:
    """The patch as a whole image of `rig`."""
    source, (column, row) = cutout.rig, cutout.corners[eye]
    across, down = rig.fx / source.fx, rig.fy / source.fy
    # Another baseline moves the right eye's view by the parallax of the surface that is seen.
    parallax = eye * rig.fx * (source.baseline - rig.baseline) / np.median(cutout.points[:, 0])
    matrix = [
        [across, 0, across * (column - source.cx) + rig.cx + parallax],
        [0, down, down * (row - source.cy) + rig.cy],
    ]
    size = rig.width, rig.height
    return cv2.warpAffine(
        cutout.patches[eye], np.array(matrix), size, borderMode=cv2.BORDER_REPLICATE
    )


def _hulls(example: Example, boxes: Boxes, eye: int, stride: int) -> list[Array]:
    corners = boxes.corners()
    corners[..., 0] = corners[..., 0].clip(min=_NEAREST)
    pixels = np.rint(project(corners, example.projections[eye]) / stride).astype(np.int32)
    return [cv2.convexHull(each) for each in pixels]


def _owners(example: Example, boxes: Boxes, eye: int, stride: int = 1) -> Array:
    """(H, W) / `stride`: the nearest box over each pixel, or -1."""
    owners = np.full((example.rig.height // stride, example.rig.width // stride), -1, np.int32)
    hulls = _hulls(example, boxes, eye, stride)
    for index in np.argsort(-boxes.centers[:, 0]).tolist():
        cv2.fillConvexPoly(owners, hulls[index], (index,))
    return owners


def _visible_shares(example: Example, boxes: Boxes) -> Array:
    """(N,) the share of each box's pixels in the left image that no nearer box covers."""
    owners = _owners(example, boxes, 0, _COARSE)
    blank = np.zeros(owners.shape, np.uint8)
    hulls = _hulls(example, boxes, 0, _COARSE)
    areas = [np.count_nonzero(cv2.fillConvexPoly(blank.copy(), hull, (1,))) for hull in hulls]
    return np.bincount(owners.ravel() + 1, minlength=len(boxes) + 1)[1:] / np.maximum(areas, 1)


def _owner_at(example: Example, points: Array, owners: list[Array], eye: int) -> Array:
    """(N,) for (N, 3) points in the ground frame; -1 outside the image."""
    columns, rows = np.rint(project(points, example.projections[eye])).clip(-1, 1e5).astype(int).T
    padded = np.pad(owners[eye], (0, 1), constant_values=-1)
    return np.asarray(padded[rows.clip(max=len(padded) - 1), columns.clip(max=padded.shape[1] - 1)])
