"""Both views in one picture, for the demo, videos and reports."""

from typing import TYPE_CHECKING

import cv2
import numpy as np

from stereo3d_ros.drawing import style
from stereo3d_ros.drawing.bev import bev_view
from stereo3d_ros.drawing.camera import camera_view
from stereo3d_ros.drawing.depth import depth_view
from stereo3d_ros.drawing.scene import Drawable, reach_of
from stereo3d_ros.drawing.style import Image
from stereo3d_ros.geometry import Boxes

if TYPE_CHECKING:
    from stereo3d_ros.perception.tracking import Tracks

HEIGHT = 544  # px
MAX_CAMERA_WIDTH = 1280
CAPTION_HEIGHT = 20
WIDE = 2.4  # width over height


def side_by_side(
    image: Image,
    scene: Drawable,
    tracks: "Tracks | None" = None,
    truth: Boxes | None = None,
    caption: str = "",
) -> Image:
    """The camera view beside the BEV. Both sides are even, as video codecs need.

    A wide image leaves room for the depth below it, where the scene has a `depth()`.
    """
    aspect = image.shape[1] / image.shape[0]
    depth = getattr(scene, "depth", None) if aspect >= WIDE else None
    height = HEIGHT // 2 if depth else HEIGHT
    height = _even(min(height, MAX_CAMERA_WIDTH / aspect))
    size = (_even(height * aspect), height)

    shrunk = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    column = camera_view(shrunk, scene, tracks, truth)
    if depth:
        metres = cv2.resize(depth(), size, interpolation=cv2.INTER_NEAREST)
        column = np.vstack([column, depth_view(shrunk, metres, reach_of(scene))])
    if caption:
        corner = (0, len(column) - CAPTION_HEIGHT)
        style.write(column, caption, corner, CAPTION_HEIGHT, plate=style.UNKNOWN)
    return np.hstack([column, bev_view(scene, tracks, truth, len(column))])


def _even(pixels: float) -> int:
    return max(round(pixels / 2), 1) * 2
