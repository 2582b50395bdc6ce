"""Dense depth, in the forms of REP-118 and stereo_image_proc."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext
from stereo3d_ros.messages.pictures import camera_info, image
from stereo3d_ros.messages.space import float_fields

_INVALID = np.float32(-1)  # one under `min_disparity`, as OpenCV's matchers give it
_DISPARITY_STEP = 1 / 16  # stereo_image_proc's; the network's disparity has no steps
_XYZRGB = float_fields("x", "y", "z", "rgb")


def depth_image(context: MessageContext) -> Fields:
    return image(context.optical_header, context.depth)


def depth_info(context: MessageContext) -> Fields:
    rig = context.scene.rig
    return camera_info(context.optical_header, rig, rig.left_projection)


def left_image(context: MessageContext) -> Fields:
    """The image that the depth is registered to."""
    return image(context.optical_header, context.result.frame.left)


def disparity(context: MessageContext) -> Fields:
    """Depth is f * t / disparity, also where the two principal points differ."""
    rig, depth = context.scene.rig, context.depth
    focal_baseline = rig.fx * rig.baseline
    pixels = np.where(depth > 0, np.float32(focal_baseline) / depth, _INVALID)
    return {
        "header": context.optical_header,
        "image": image(context.optical_header, pixels),
        "f": rig.fx,
        "t": rig.baseline,
        "valid_window": {"width": rig.width, "height": rig.height},
        "min_disparity": 0.0,
        "max_disparity": max(focal_baseline / context.scene.depth_range[0], float(pixels.max())),
        "delta_d": _DISPARITY_STEP,
    }


def points(context: MessageContext) -> Fields:
    """A coloured point for each pixel, row by row. It is NaN where there is no depth."""
    rig, left = context.scene.rig, context.result.frame.left
    z = np.where(context.depth > 0, context.depth, np.float32(np.nan))
    across, down = _slopes(rig)
    bgra = cv2.cvtColor(left, cv2.COLOR_GRAY2BGRA if left.ndim == 2 else cv2.COLOR_BGR2BGRA)
    bgra[..., 3] = 0  # with 255, some colours would be NaN as the float that PCL packs them in
    cloud = cv2.merge([z * across, z * down, z, bgra.view(np.float32)[..., 0]])
    return {
        "header": context.optical_header,
        "height": rig.height,
        "width": rig.width,
        "fields": _XYZRGB,
        "point_step": 16,
        "row_step": 16 * rig.width,
        "data": cloud.view(np.uint8),
        "is_dense": False,
    }


@lru_cache(maxsize=2)
def _slopes(rig: StereoRig) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """(W,) x / z of each column, and (H, 1) y / z of each row."""
    across = (np.arange(rig.width) - rig.cx) / rig.fx
    down = (np.arange(rig.height) - rig.cy) / rig.fy
    return across.astype(np.float32), down.astype(np.float32)[:, None]
