"""The epipolar check: whether two images are a rectified left and right, by matched corners."""

from collections import Counter
from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.rectified_image import AnyImage, as_rectified
from stereo3d_ros.geometry import StereoRig

_MAX_WIDTH = 640
_MIN_MATCHES = 20
_MAX_HAMMING = 50
_DISTINCT = 0.8  # the best match's distance over the next best's
_MAX_SCATTER = 0.02  # of the image's height; false matches land anywhere


class Alignment(NamedTuple):
    row_error: float  # the median vertical distance between matches, in the images' pixels
    swapped: bool


def measure_alignment(left: AnyImage, right: AnyImage, rig: StereoRig) -> Alignment | None:
    """None where there is too little texture to tell."""
    scale = -(-rig.width // _MAX_WIDTH)
    if min(rig.width, rig.height) < 64 * scale:
        return None
    images = [as_rectified(image).reduced(scale) for image in (left, right)]
    orb = cv2.ORB_create(300, nlevels=1, edgeThreshold=16, scoreType=cv2.ORB_FAST_SCORE)
    (left_corners, left_codes), (right_corners, right_codes) = (
        orb.detectAndCompute(image, None) for image in images
    )
    if min(len(left_corners), len(right_corners)) < _MIN_MATCHES:
        return None
    matches = [
        best
        for best, second in cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(left_codes, right_codes, 2)
        if best.distance <= min(_MAX_HAMMING, _DISTINCT * second.distance)
    ]
    if len(matches) < _MIN_MATCHES:
        return None
    starts = np.array([left_corners[match.queryIdx].pt for match in matches], np.float32)
    ends = np.array([right_corners[match.trainIdx].pt for match in matches], np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(  # to a fraction of a pixel
        *images, starts, ends, winSize=(11, 11), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    across, down = (scale * (starts - ends.reshape(-1, 2)))[found.ravel() == 1].T
    if len(down) < _MIN_MATCHES:
        return None
    if np.median(np.abs(down - np.median(down))) > _MAX_SCATTER * rig.height:
        return None
    # A repeating pattern gives false matches of either sign; only a swap gives negative ones alone.
    disparities = across[np.abs(down) < 2 * scale] - rig.disparity_offset
    behind, ahead = (disparities < -2).sum(), (disparities > 2).sum()
    swapped = behind >= max(_MIN_MATCHES, 5 * ahead, len(down) / 3)
    return Alignment(float(np.median(np.abs(down))), bool(swapped))


def count_row_offsets(left: Pixels, right: Pixels) -> Counter[int]:
    """The number of matched corners, by how many rows they lie apart in the two images."""
    detector = cv2.ORB_create(1500, nlevels=1)
    (left_points, left_codes), (right_points, right_codes) = (
        detector.detectAndCompute(np.ascontiguousarray(image), None) for image in (left, right)
    )
    if left_codes is None or right_codes is None:
        return Counter()
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(left_codes, right_codes)
    rows = [left_points[m.queryIdx].pt[1] - right_points[m.trainIdx].pt[1] for m in matches]
    return Counter(map(round, rows))
