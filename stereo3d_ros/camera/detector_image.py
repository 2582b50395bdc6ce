"""The image that a 2D detector saw, and its boxes in the rectified left image."""

import re
from typing import Any, NamedTuple

import cv2
import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Camera, Floats, StereoRig

IMAGES = ("input", "raw", "rectified")
FITS = ("stretch", "letterbox", "pad")
_WIDEST_RAY = 1.35  # rad from a fisheye's axis; past a right angle, a ray would fold back


class DetectorImage(NamedTuple):
    """`source` is one of IMAGES. It was resized to `size`, width and height, in a way of FITS:
    a letterbox has its bars on both sides, and padding is on the right or below."""

    source: str = "input"
    size: tuple[int, int] | None = None
    fit: str = "stretch"

    def is_raw(self, arrived_raw: bool) -> bool:
        return self.source == "raw" or (self.source == "input" and arrived_raw)

    def rectified(self, boxes: Floats, rig: StereoRig, raw: tuple[Camera, Floats] | None) -> Floats:
        """(N, 4) x1, y1, x2, y2 in this image -> in the rectified left one.

        `raw` is `CameraFrame.raw_left` if this image is raw, and else None.
        """
        camera, rotation = raw or (None, np.eye(3))
        size = np.array((camera.width, camera.height) if camera else (rig.width, rig.height))
        corners = boxes.reshape(-1, 2, 2)
        if self.size:
            scales = self.size / size
            scales = scales if self.fit == "stretch" else scales.min()
            bars = (self.size - size * scales) / 2 if self.fit == "letterbox" else 0
            corners = (corners - bars) / scales
        if camera is None:
            return corners.reshape(-1, 4)
        is_sound = (corners[:, 0] < corners[:, 1]).all(1) & np.isfinite(corners).all((1, 2))
        rectified = np.full(boxes.shape, np.nan)
        if is_sound.any():
            rectified[is_sound] = _undistorted(
                corners[is_sound].clip(0, size), camera, rotation, rig
            )
        return rectified


def parse_size(text: str, name: str) -> tuple[int, int] | None:
    """Such as 640x480, or empty for none. `name` is the setting's."""
    if not text.strip():
        return None
    found = re.fullmatch(
        r"\s*([1-9]\d{0,4})\s*[xX\N{MULTIPLICATION SIGN}]\s*([1-9]\d{0,4})\s*", text
    )
    if not found:
        raise Stereo3DError(f"{name} must be WIDTHxHEIGHT, such as 640x480, not {text!r}.")
    return int(found[1]), int(found[2])


def _undistorted(corners: Floats, camera: Camera, rotation: Floats, rig: StereoRig) -> Floats:
    """By the middles of the edges, since a box's corners are mostly empty and would widen it."""
    middles = np.repeat(corners.mean(1, keepdims=True), 4, 1)
    middles[:, :2, 0], middles[:, 2:, 1] = corners[..., 0], corners[..., 1]
    if camera.is_fisheye:
        center, focal = camera.matrix[:2, 2], camera.matrix.diagonal()[:2]
        widest = _WIDEST_RAY * (1 + camera.distortion @ _WIDEST_RAY ** np.arange(2, 9, 2))
        radii = np.linalg.norm((middles - center) / focal, axis=2, keepdims=True)
        middles = center + (middles - center) / np.maximum(radii / max(widest, 1), 1)
    module: Any = cv2.fisheye if camera.is_fisheye else cv2
    points = module.undistortPoints(
        middles.reshape(-1, 1, 2),
        camera.matrix,
        camera.distortion,
        R=rotation,
        P=rig.left_projection[:, :3].copy(),
    ).reshape(-1, 4, 2)
    return np.hstack([points.min(1), points.max(1)])
