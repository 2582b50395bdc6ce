"""Images."""

from stereo3d_ros.camera.images import Pixels
from stereo3d_ros.drawing import camera_view
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, header


def debug_image(context: MessageContext) -> Fields:
    drawn = camera_view(context.result.frame.left, context.scene, context.tracks)
    return image(header(context.stamp_ns, context.frame_id), drawn)


def image(head: Fields, pixels: Pixels) -> Fields:
    """uint8 (H, W) grey or (H, W, 3) BGR -> sensor_msgs/Image."""
    return {
        "header": head,
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": "mono8" if pixels.ndim == 2 else "bgr8",
        "step": pixels[0].size,
        "data": pixels,
    }
