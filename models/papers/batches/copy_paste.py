"""DSGN++'s stereo-LiDAR copy-paste: an object moves to another frame with its pixels and points.

It keeps its place in space, so its pixels are warped to where each new camera would see it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from stereo3d_models.data.points import inside_boxes
from stereo3d_models.data.sample import Array, Sample
from stereo3d_ros.geometry import Boxes, iou_bev, project

_FEWEST_POINTS = 5
_LEAST_VISIBLE = 0.3
_NEAREST = 0.5  # metres
_COARSE = 4  # what hides what is judged at this stride


@dataclass(frozen=True)
class Cutout:
    """One object, whole in both images."""

    box: Boxes
    points: Array  # (N, 3) metres in the ground frame
    projections: Array  # (2, 3, 4) of the sample that it was cut from
    patches: tuple[Array, ...]  # each camera's (h, w, 3) pixels
    corners: tuple[Array, ...]  # each patch's first column and row


Cutouts = Mapping[str, Sequence[Cutout]]


def cutouts_of(sample: Sample) -> Iterator[Cutout]:
    """The objects that are inside both images, mostly in plain sight, and have some points."""
    size = sample.rig.width, sample.rig.height
    visible = _visible_shares(sample, sample.boxes)
    for index, inside in enumerate(inside_boxes(sample.points, sample.boxes)):
        box = sample.boxes[[index]]
        corners = box.corners()[0]
        if inside.sum() < _FEWEST_POINTS or corners[:, 0].min() < _NEAREST or visible[index] < 0.9:
            continue
        pixels = [project(corners, projection) for projection in sample.projections]
        firsts = tuple(np.floor(each.min(0)).astype(int) for each in pixels)
        lasts = tuple(np.ceil(each.max(0)).astype(int) for each in pixels)
        if np.min(firsts) >= 0 and (np.max(lasts, 0) < size).all():
            views = zip((sample.left, sample.right), firsts, lasts, strict=True)
            patches = tuple(image[a[1] : b[1] + 1, a[0] : b[0] + 1].copy() for image, a, b in views)
            yield Cutout(box, sample.points[inside], sample.projections, patches, firsts)


def pasted(sample: Sample, offered: Sequence[Cutout]) -> Sample:
    """Add each that stands on free ground, and neither is hidden nor hides another."""
    boxes, taken = sample.boxes, list[Cutout]()
    before = _visible_shares(sample, boxes)
    for cutout in offered:
        if iou_bev(cutout.box, boxes).any() or not sample.sees(cutout.box.centers)[0]:
            continue
        joined = Boxes.concatenate([boxes, cutout.box])
        after = _visible_shares(sample, joined)
        if (after >= np.append(before, 1).clip(max=_LEAST_VISIBLE)).all():
            boxes, before = joined, after
            taken.append(cutout)
    if not taken:
        return sample

    first = len(sample.boxes)
    images = [sample.left.copy(), sample.right.copy()]
    owners = [_owners(sample, boxes, camera) for camera in range(2)]
    covered = np.max([_owner_at(sample, sample.points, owners, camera) for camera in range(2)], 0)
    points = [sample.points[covered < first]]
    for number, cutout in enumerate(taken, first):
        for camera, image in enumerate(images):
            _draw(image, owners[camera] == number, cutout, sample, camera)
        points.append(cutout.points[_owner_at(sample, cutout.points, owners, 0) == number])
    return replace(sample, left=images[0], right=images[1], points=np.vstack(points), boxes=boxes)


def _draw(image: Array, mask: Array, cutout: Cutout, sample: Sample, camera: int) -> None:
    """Warp the patch into the mask of the sample's image, by the homography of an upright plane."""
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    if not width:
        return
    ahead, (column, row) = np.median(cutout.points[:, 0]), cutout.corners[camera]
    plane = np.array([[0, 0, ahead], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    source, target = cutout.projections[camera] @ plane, sample.projections[camera] @ plane
    matrix = target @ np.linalg.solve(source, [[1, 0, column], [0, 1, row], [0, 0, 1]])
    matrix = np.array([[1, 0, -x], [0, 1, -y], [0, 0, 1]]) @ matrix
    pixels = cv2.warpPerspective(
        cutout.patches[camera], matrix, (width, height), borderMode=cv2.BORDER_REPLICATE
    )
    area = np.s_[y : y + height, x : x + width]
    np.copyto(image[area], pixels, where=mask[area][..., None])


def _hulls(sample: Sample, boxes: Boxes, camera: int, stride: int) -> list[Array]:
    corners = boxes.corners()
    corners[..., 0] = corners[..., 0].clip(min=_NEAREST)
    pixels = np.rint(project(corners, sample.projections[camera]) / stride).astype(np.int32)
    return [cv2.convexHull(each) for each in pixels]


def _owners(sample: Sample, boxes: Boxes, camera: int, stride: int = 1) -> Array:
    """(H, W) / `stride`: the nearest box over each pixel, or -1."""
    owners = np.full((sample.rig.height // stride, sample.rig.width // stride), -1, np.int32)
    hulls = _hulls(sample, boxes, camera, stride)
    for index in np.argsort(-boxes.centers[:, 0]).tolist():
        cv2.fillConvexPoly(owners, hulls[index], (index,))
    return owners


def _visible_shares(sample: Sample, boxes: Boxes) -> Array:
    """(N,) the share of each box's pixels in the left image that no nearer box covers."""
    owners = _owners(sample, boxes, 0, _COARSE)
    blank = np.zeros(owners.shape, np.uint8)
    hulls = _hulls(sample, boxes, 0, _COARSE)
    areas = [np.count_nonzero(cv2.fillConvexPoly(blank.copy(), hull, (1,))) for hull in hulls]
    return np.bincount(owners.ravel() + 1, minlength=len(boxes) + 1)[1:] / np.maximum(areas, 1)


def _owner_at(sample: Sample, points: Array, owners: list[Array], camera: int) -> Array:
    """(N,) for (N, 3) points in the ground frame; -1 outside the image."""
    columns, rows = np.rint(project(points, sample.projections[camera])).clip(-1, 1e5).astype(int).T
    padded = np.pad(owners[camera], (0, 1), constant_values=-1)
    return np.asarray(padded[rows.clip(max=len(padded) - 1), columns.clip(max=padded.shape[1] - 1)])
