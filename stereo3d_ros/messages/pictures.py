"""Images."""

from stereo3d_ros.camera.images import Pixels
from stereo3d_ros.drawing import camera_view
from stereo3d_ros.messages.result import Result, header
from stereo3d_ros.ros.conversion import Fields


def debug_image(result: Result) -> Fields | None:
    if result.image is None:
        return None
    drawn = camera_view(result.image, result.scene, result.tracks)
    return image(header(result.stamp_ns, result.frame_id), drawn)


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
