"""Lifting: 2D boxes of any class -> 3D boxes, from the stereo surface inside each."""

from stereo3d_ros.perception.lifting.boxes_2d import Boxes2D, Detector2D
from stereo3d_ros.perception.lifting.lift import LiftedBoxes, lift
from stereo3d_ros.perception.lifting.merge import merge
from stereo3d_ros.perception.lifting.sizes import ClassSizes, Sizes

__all__ = ["Boxes2D", "ClassSizes", "Detector2D", "LiftedBoxes", "Sizes", "lift", "merge"]
