"""Images, and the CameraInfo that goes with them."""

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.drawing import camera_view
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, header


def debug_image(context: MessageContext) -> Fields:
    drawn = camera_view(context.result.frame.left, context.scene, context.tracks)
    return image(header(context.stamp_ns, context.frame_id), drawn)


def image(head: Fields, pixels: NDArray) -> Fields:
    """uint8 (H, W) grey or (H, W, 3) BGR, or float32 (H, W) -> sensor_msgs/Image."""
    encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    return {
        "header": head,
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": "32FC1" if pixels.dtype == np.float32 else encoding,
        "step": pixels[0].nbytes,
        "data": np.ascontiguousarray(pixels).view(np.uint8),
    }


def camera_info(
    head: Fields, rig: StereoRig, projection: Floats, rotation: Floats | None = None
) -> Fields:
    """Of one of the rig's rectified cameras."""
    return {
        "header": head,
        "width": rig.width,
        "height": rig.height,
        "distortion_model": "plumb_bob",
        "d": np.zeros(5),
        "k": projection[:, :3],
        "r": np.eye(3) if rotation is None else rotation,
        "p": projection,
    }
