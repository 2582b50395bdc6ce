"""Raw, distorted images -> a rectified pair."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo3d_ros.geometry.errors import GeometryError
from stereo3d_ros.geometry.mounting import Mounting
from stereo3d_ros.geometry.rig import (
    StereoRig,
    as_matrix,
    as_projection,
    check_baseline,
    check_image_size,
)
from stereo3d_ros.geometry.transforms import Floats

_FISHEYE_MODELS = ("equidistant", "equi", "fisheye", "kannala_brandt")
_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "radial_tangential", "none", "")


@dataclass(frozen=True, eq=False)
class Camera:
    """One raw camera: (3, 3) `matrix` K, `distortion` D in OpenCV's order, and D's `model`.

    ROS's, Kalibr's and EuRoC's names for the pinhole and equidistant models are all understood.
    """

    matrix: Floats
    distortion: Floats
    width: int
    height: int
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        check_image_size(self.width, self.height)
        matrix = as_matrix(self.matrix, (3, 3), "The camera matrix K")
        if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
            raise GeometryError("The camera matrix K has no focal length. Calibrate the camera.")
        model = self.model.strip().lower().replace("-", "_")
        if model not in _FISHEYE_MODELS + _PINHOLE_MODELS:
            raise GeometryError(
                f"The distortion model {self.model!r} is not supported. Calibrate with plumb_bob, "
                "rational_polynomial or equidistant, or give rectified images."
            )
        object.__setattr__(self, "matrix", matrix)
        object.__setattr__(self, "model", model)
        given = np.asarray(self.distortion, np.float64).ravel()
        count = 4 if self.is_fisheye else 14
        if given[count:].any() or not np.isfinite(given).all():
            raise GeometryError(
                f"The {model} model takes up to {count} finite distortion coefficients, "
                f"but D is {given.tolist()}. Check the model's name."
            )
        object.__setattr__(self, "distortion", np.pad(given, (0, count))[:count])

    @property
    def is_fisheye(self) -> bool:
        """Whether the model is the equidistant one."""
        return self.model in _FISHEYE_MODELS


class Rectifier:
    """Undistorts and rectifies pairs. `rig` describes the result.

    `left_rotation` (3, 3) turns the raw left optical frame into the rectified one, in which the
    mounting is given and results come out.
    """

    def __init__(
        self,
        left: Camera,
        right: Camera,
        rotations: tuple[ArrayLike, ArrayLike],
        projections: tuple[ArrayLike, ArrayLike],
        mounting: Mounting | None = None,
        size: tuple[int, int] | None = None,
    ) -> None:
        """From each camera's R and P, as in CameraInfo. `size` defaults to the left camera's."""
        width, height = size or (left.width, left.height)
        self.rig = StereoRig.from_projections(*projections, width, height, mounting)
        self.left_rotation, right_rotation = (
            # Drivers leave R all zero to mean that there is no rotation.
            _as_rotation(rotation, "The rectification matrix R") if np.any(rotation) else np.eye(3)
            for rotation in rotations
        )
        self.cameras, self.rotations = (left, right), (self.left_rotation, right_rotation)
        self.maps = (  # for each camera, the raw columns and rows of the rectified pixels
            _maps(left, self.left_rotation, as_projection(projections[0], "left"), self.rig),
            _maps(right, right_rotation, as_projection(projections[1], "right"), self.rig),
        )

    @classmethod
    def from_extrinsics(
        cls,
        left: Camera,
        right: Camera,
        right_from_left: ArrayLike,
        mounting: Mounting | None = None,
    ) -> "Rectifier":
        """From the (4, 4) transform of left optical points into the right optical frame, metres."""
        transform = as_matrix(right_from_left, (4, 4), "The transform between the cameras")
        rotation = _as_rotation(transform[:3, :3], "The rotation between the cameras")
        translation = transform[:3, 3:].copy()
        if abs(translation[0, 0]) < np.abs(translation[1:]).max():
            raise GeometryError(
                f"The cameras are not side by side: their offset is {translation.ravel().round(3)} "
                "m. Give the transform between the two optical frames (x right, y down)."
            )
        check_baseline(float(-np.copysign(np.linalg.norm(translation), translation[0, 0])))
        # A fisheye's rays are given as a pinhole's of the same K, which keeps the centre's
        # resolution. OpenCV's fisheye version collapses the focal length for lenses near 180 deg.
        distortions = [np.zeros(5) if c.is_fisheye else c.distortion for c in (left, right)]
        right_matrix = np.diag([left.width / right.width, left.height / right.height, 1])
        r_left, r_right, p_left, p_right, *_ = cv2.stereoRectify(
            left.matrix,
            distortions[0],
            right_matrix @ right.matrix,
            distortions[1],
            (left.width, left.height),
            rotation,
            translation,
            flags=cv2.CALIB_ZERO_DISPARITY,
            alpha=0,
        )
        return cls(left, right, (r_left, r_right), (p_left, p_right), mounting)

    def __call__(
        self, left: NDArray[Any], right: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Raw (H, W) or (H, W, C) images -> rectified images of the same type."""
        return self._rectify(left, 0), self._rectify(right, 1)

    def _rectify(self, image: NDArray[Any], side: int) -> NDArray[Any]:
        camera = self.cameras[side]
        if image.shape[:2] != (camera.height, camera.width):
            raise GeometryError(
                f"The {('left', 'right')[side]} image is {image.shape[1]}x{image.shape[0]} but its "
                f"calibration is for {camera.width}x{camera.height}. Calibrate at this size."
            )
        # A black border would be a sharp edge that the two images could be matched on.
        return cv2.remap(image, *self.maps[side], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _as_rotation(values: ArrayLike, what: str) -> Floats:
    rotation = as_matrix(values, (3, 3), what)
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01) or np.linalg.det(rotation) < 0:
        raise GeometryError(f"{what} is not a rotation. Check its 9 numbers, or calibrate again.")
    return rotation


def _maps(
    camera: Camera, rotation: Floats, projection: Floats, rig: StereoRig
) -> tuple[NDArray[Any], NDArray[Any]]:
    module: Any = cv2.fisheye if camera.is_fisheye else cv2
    maps = module.initUndistortRectifyMap(
        camera.matrix,
        camera.distortion,
        rotation,
        projection[:, :3].copy(),
        (rig.width, rig.height),
        cv2.CV_32FC1,
    )
    # A lens model gives any number far outside its image, and these maps are interpolated.
    columns, rows = (
        np.nan_to_num(each, copy=False).clip(-side, 2 * side)
        for each, side in zip(maps, (camera.width, camera.height), strict=True)
    )
    return columns, rows
