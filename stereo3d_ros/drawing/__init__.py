"""Pictures of a scene, as BGR images."""

from stereo3d_ros.drawing.bev import bev_view
from stereo3d_ros.drawing.camera import camera_view
from stereo3d_ros.drawing.layout import side_by_side
from stereo3d_ros.drawing.style import CLASS_COLOURS, colour_of

__all__ = ["CLASS_COLOURS", "bev_view", "camera_view", "colour_of", "side_by_side"]
