"""Real-time 3D perception from one stereo camera. See docs/reference/python.md."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stereo3d_ros.errors import Stereo3DError
    from stereo3d_ros.geometry import Boxes, GeometryError, Mounting, StereoRig, VoxelGrid
    from stereo3d_ros.perception.detector import Detector
    from stereo3d_ros.perception.lifting import ClassSizes, LiftedBoxes
    from stereo3d_ros.perception.occupancy import Occupancy
    from stereo3d_ros.perception.robot import Robot
    from stereo3d_ros.perception.scene import Scene
    from stereo3d_ros.perception.tracking import SceneLike, Tracker, Tracks

__all__ = [
    "Boxes",
    "ClassSizes",
    "Detector",
    "GeometryError",
    "LiftedBoxes",
    "Mounting",
    "Occupancy",
    "Robot",
    "Scene",
    "SceneLike",
    "Stereo3DError",
    "StereoRig",
    "Tracker",
    "Tracks",
    "VoxelGrid",
]

# ONNX Runtime's Linux builds report usage unless this is set before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

# Imported on first use, so that `stereo3d --help` does not wait for NumPy and OpenCV.
_HOMES = dict.fromkeys(__all__, "geometry") | {
    "ClassSizes": "perception.lifting",
    "LiftedBoxes": "perception.lifting",
    "Detector": "perception.detector",
    "Occupancy": "perception.occupancy",
    "Robot": "perception.robot",
    "Scene": "perception.scene",
    "Stereo3DError": "errors",
    "SceneLike": "perception.tracking",
    "Tracker": "perception.tracking",
    "Tracks": "perception.tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
