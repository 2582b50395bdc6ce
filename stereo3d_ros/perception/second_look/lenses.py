"""A covered, wet or smeared lens: a part of the view that does not match, and in which one image
has far less detail than the other, or another brightness."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask, indices
from stereo3d_ros.perception.second_look.strips import Strips

MIN_SHARE = 0.02
"""Of the view."""
_UNMATCHED = 0.1
_DULL = 0.6  # of the other image's detail
_LEAST_DETAIL = 1.5  # grey levels
_WINDOW = (15, 11)
_BLOT = np.ones((9, 9), np.uint8)


def find_spoiled(
    strips: Strips, maps: DisparityMap, *, is_turned: bool
) -> tuple[Mask | None, str | None]:
    """The (h, w) entries that one lens cannot see, and the cause in words."""
    is_unmatched = (maps.confidence < _UNMATCHED) & (maps.confidence >= 0)
    least = MIN_SHARE * is_unmatched.size
    # What is too near hides another part of the view from each camera, much as a cover does.
    if np.count_nonzero(maps.is_too_near) > least:
        return None, None
    # The right camera may not see what is left of the nearest thing's disparity.
    usable = (maps.confident & ~maps.is_too_near).view(np.uint8)
    first = int(cv2.minMaxLoc(maps.disparity, usable)[1] / (2 * strips.pixels)) + 1
    if np.count_nonzero(is_unmatched[:, first:]) < least:
        return None, None
    blots = cv2.morphologyEx(is_unmatched.view(np.uint8), cv2.MORPH_OPEN, _BLOT)
    if np.count_nonzero(blots[:, first:]) < least:
        return None, None
    in_right = indices(blots.shape)[1] - maps.disparity / (2 * strips.pixels)
    count, labels = cv2.connectedComponents(blots)
    _, top, _, height = cv2.boundingRect(blots[:, first:])
    part, is_judged = np.s_[top : top + height, first:], np.zeros(blots.shape, bool)
    is_judged[part] = _is_in_both_views(maps, in_right, part)
    is_judged &= blots.view(bool)
    judged = labels[is_judged]
    sizes = np.bincount(judged, minlength=count)
    if sizes.max() < least:
        return None, None

    details = _detail(strips.left)[is_judged], _warped(_detail(strips.right), in_right)[is_judged]
    blots_by_side = [np.zeros(blots.shape, bool), np.zeros(blots.shape, bool)]
    for blot, (own, other) in zip(blots_by_side, (details, details[::-1]), strict=True):
        dull = np.bincount(judged[(own < _DULL * other) & (other > _LEAST_DETAIL)], minlength=count)
        for label in np.flatnonzero((dull > 0.4 * sizes) & (sizes >= least)):
            blot |= labels == label
    # Sensor noise under a cover can pass for detail. But a cover is of another grey, and even.
    left, right = _grey(strips.left), _warped(_grey(strips.right), in_right)
    matched = maps.confident.astype(np.float32)
    right *= float(np.vdot(left, matched) + 1) / float(np.vdot(right, matched) + 1)
    differs = is_judged & (np.minimum(left, right) < _DULL * np.maximum(left, right) - 3)
    if np.count_nonzero(differs) > least:
        side = int(np.std(right[differs]) < np.std(left[differs]))
        blot = cv2.dilate(differs.view(np.uint8), _BLOT).view(bool) & (labels > 0)
        blots_by_side[side] |= blot
        blots_by_side[1 - side] &= ~np.isin(labels, np.unique(labels[differs]))

    sides = ("right", "left") if is_turned else ("left", "right")
    spoiled, causes = np.zeros(blots.shape, bool), []
    for name, blot in zip(sides, blots_by_side, strict=True):
        if blot.any():
            spoiled |= blot
            causes.append(_described(name, np.rot90(blot, 2 * is_turned)))
    if not causes:
        return None, None
    return cv2.dilate(spoiled.view(np.uint8), _BLOT[:5, :5]).view(bool), " and ".join(causes)


def _is_in_both_views(maps: DisparityMap, in_right: Map, part: tuple[slice, slice]) -> Mask:
    """Left of a near thing, and of the robot's body, the right camera sees that thing instead."""
    spec, confidence = maps.preprocessor.spec, maps.confidence[part]
    hidden_from = np.where(confidence >= _UNMATCHED, in_right[part], np.float32(np.inf))
    if (is_body := confidence < 0).any():
        columns = indices(in_right.shape)[1][part]
        hidden_from[is_body] = columns[is_body] - 2 * spec.max_disparity / spec.disparity_stride
    hidden_from = np.fmin.accumulate(hidden_from[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(in_right[part] < hidden_from + 2)


def _warped(values: Map, in_right: Map) -> Map:
    rows = indices(values.shape)[0]
    return np.asarray(
        cv2.remap(values, in_right, rows, cv2.INTER_NEAREST, None, cv2.BORDER_REPLICATE)
    )


def _grey(strip: NDArray[np.uint8]) -> Map:
    return np.asarray(cv2.boxFilter(strip[:, ::2], cv2.CV_32F, (5, 5)))


def _detail(strip: NDArray[np.uint8]) -> Map:
    """(h, w) grey levels of the finest detail around each entry."""
    fine = cv2.convertScaleAbs(cv2.Sobel(strip, cv2.CV_16S, 2, 0, ksize=1))
    return np.asarray(cv2.boxFilter(np.maximum(fine[:, ::2], fine[:, 1::2]), cv2.CV_32F, _WINDOW))


def _described(side: str, blot: Mask) -> str:
    down, across = np.argwhere(blot).mean(axis=0) / blot.shape
    level = ("top", "", "bottom")[int(3 * down)]
    place = f"{level} {('left', '', 'right')[int(3 * across)]}".strip()
    share = max(round(20 * blot.mean()) * 5, 5)  # coarse, so that the text holds still
    where = f"at the {place}" if place else "in the middle"
    return f"the {side} lens is covered or smeared over about {share}% of the view, {where}"
