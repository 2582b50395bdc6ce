"""A rectified stereo frame: what the front end gives, and the perception step takes."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.lenses import Lenses
from stereo3d_ros.camera.problems import Problems
from stereo3d_ros.camera.rectified_image import AnyImage, pixels_of
from stereo3d_ros.camera.self_calibration.online import Drift
from stereo3d_ros.geometry import Camera, Floats, StereoRig

LEFT_FRAME_ID = "camera_left_optical"
FIXED_FRAME_ID = "world"

_Frame = TypeVar("_Frame", bound="CameraFrame")


class _OnDemand:
    """A field that takes a RectifiedImage as well as an array, and always reads as an array."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, frame: object, _: type | None = None) -> Any:
        return self if frame is None else pixels_of(vars(frame)[self._name])

    def __set__(self, frame: object, image: AnyImage) -> None:
        vars(frame)[self._name] = image


@dataclass(frozen=True, eq=False)
class CameraFrame:
    """One rectified pair, with where its camera was and what is wrong with it."""

    name: str
    stamp_ns: int
    left: NDArray[np.uint8]  # (H, W) grey or (H, W, 3) BGR
    right: NDArray[np.uint8]
    rig: StereoRig
    frame_id: str = LEFT_FRAME_ID
    skew_ns: int = 0  # the right image's stamp minus the left's
    # Frames of one sequence follow each other in time, and so can be tracked. None stands alone.
    sequence: str | None = ""
    fixed_from_optical: Floats | None = None  # (4, 4) pose of the left camera
    fixed_frame_id: str = FIXED_FRAME_ID
    # (3, 4) KITTI's P2, or the left CameraInfo's P: from the frame of KITTI labels to left pixels.
    projection: Floats | None = None
    # (4, 4) from the rectified left optical frame to `frame_id`, where rectifying turned it.
    image_from_optical: Floats = field(default_factory=lambda: np.eye(4))
    _: KW_ONLY
    row_error: float | None = None  # pixels between the images' rows, when last measured
    lenses: Lenses | None = None  # the raw cameras, where the calibration tells of them
    # The left camera before rectification, with its (3, 3) rotation into the rectified frame.
    raw_left: tuple[Camera, Floats] | None = None
    arrived_raw: bool = False  # whether it was the front end that rectified
    # What a 2D detector has sent since the frame before, for any pair. None where there is none.
    detections_2d: tuple[Detections2D, ...] | None = None
    drift: Drift | None = None  # None without self-calibration
    blind: str | None = None  # why the pair cannot give depth, where the front end can tell
    problems: Problems = field(default_factory=dict)
    repeats: int = 0  # how often in a row an image has been the last one again; see Repeats
    # The camera's x, y (m) and yaw (rad) in the robot's base frame. None where TF lacks that.
    place_on_base: tuple[float, float, float] | None = (0.0, 0.0, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        """The images as arrays: the maps that make them on demand are many times their size."""
        return vars(self) | {"left": self.left, "right": self.right}

    @property
    def label_projection(self) -> Floats:
        """(3, 4) KITTI's P2. Without one, labels are in the left optical frame itself."""
        if self.projection is not None:
            return self.projection
        return np.asarray(self.rig.left_projection, dtype=np.float64)


for _side in ("left", "right"):  # only now, since `dataclass` would take them for defaults
    setattr(CameraFrame, _side, _OnDemand(_side))


def images_of(frame: CameraFrame) -> tuple[AnyImage, AnyImage]:
    """Left and right, without making their colour or their full size."""
    return vars(frame)["left"], vars(frame)["right"]


def changed(frame: _Frame, **changes: Any) -> _Frame:
    """As `dataclasses.replace`, which would read both images, and so make them."""
    return type(frame)(**vars(frame) | changes)
