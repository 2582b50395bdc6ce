"""A rectified stereo camera."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.geometry.errors import GeometryError
from stereo3d_ros.geometry.mounting import Mounting
from stereo3d_ros.geometry.transforms import Floats

MAX_IMAGE_SIDE = 8192
MIN_BASELINE = 0.002
MAX_BASELINE = 3.0
TRUSTED_DISPARITY = 10.0


@dataclass(frozen=True)
class StereoRig:
    """A rectified pair: intrinsics in pixels with centres on integers, the baseline in metres.

    `right_cx` is None where both principal points are the same. `mounting` is None where it is
    not known. `corrected` says that the images have had a correction, and must get no other.
    `rows_corrected` says that only their rows have, which leaves the disparity's offset to another.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    baseline: float
    width: int
    height: int
    right_cx: float | None = None
    mounting: Mounting | None = None
    corrected: bool = False
    rows_corrected: bool = False

    def __post_init__(self) -> None:
        check_image_size(self.width, self.height)
        # Plain numbers, so that equal rigs hash alike and NumPy scalars never reach a message.
        for name in ("fx", "fy", "cx", "cy", "baseline"):
            object.__setattr__(self, name, float(getattr(self, name)))
        for name in ("width", "height"):
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.right_cx is not None:
            right_cx = float(self.right_cx)
            object.__setattr__(self, "right_cx", None if right_cx == self.cx else right_cx)
        self._check_intrinsics()
        check_baseline(self.baseline)

    def _check_intrinsics(self) -> None:
        if not (10 <= self.fx <= 1e5 and 10 <= self.fy <= 1e5):
            raise GeometryError(
                f"The focal length is {self.fx:g} by {self.fy:g}. "
                "Calibrate the camera, and give it in pixels."
            )
        if not (abs(self.cx) <= 4 * MAX_IMAGE_SIDE and abs(self.cy) <= 4 * MAX_IMAGE_SIDE):
            raise GeometryError(
                f"The principal point is ({self.cx:g}, {self.cy:g}). "
                "Calibrate the camera, and give it in pixels."
            )
        if not abs(self.disparity_offset) < self.width:
            raise GeometryError(
                f"The principal points (cx {self.cx:g} and {self.right_cx:g}) are further apart "
                f"than the image is wide ({self.width}). Calibrate the two cameras as a pair."
            )

    @classmethod
    def from_projections(
        cls,
        p_left: ArrayLike,
        p_right: ArrayLike,
        width: int,
        height: int,
        mounting: Mounting | None = None,
    ) -> "StereoRig":
        """From two rectified projection matrices, (3, 4) or 12 numbers: ROS's P, KITTI's P2, P3."""
        left, right = as_projection(p_left, "left"), as_projection(p_right, "right")
        (fx, _, cx, _), (_, fy, cy, _) = left[:2]
        same_rows = abs(right[1, 2] - cy) <= 0.5
        if not (same_rows and np.allclose(np.diag(right)[:2], (fx, fy), rtol=1e-3)):
            raise GeometryError(
                f"The cameras are not rectified as a pair: fx, fy, cy are {fx:g}, {fy:g}, {cy:g} "
                f"on the left and {right[0, 0]:g}, {right[1, 1]:g}, {right[1, 2]:g} on the right. "
                "Use the projection matrices of a stereo calibration."
            )
        across, down = (left[:2, 3] - right[:2, 3]) / (fx, fy)
        if abs(down) > max(abs(across), MIN_BASELINE):
            raise GeometryError(
                "The cameras are one above the other (the baseline is in P[7], not P[3]). "
                "Turn the images and the calibration so that they are side by side."
            )
        return cls(fx, fy, cx, cy, across, width, height, right[0, 2], mounting)

    def with_mounting(self, mounting: Mounting | None) -> "StereoRig":
        """The same camera, mounted otherwise."""
        return replace(self, mounting=mounting)

    @property
    def disparity_offset(self) -> float:
        """Left column minus right column of a point at infinity, in pixels."""
        return 0.0 if self.right_cx is None else self.cx - self.right_cx

    @property
    def left_projection(self) -> Floats:
        """(3, 4): the left optical frame -> homogeneous pixels of the left image."""
        return np.array([[self.fx, 0, self.cx, 0], [0, self.fy, self.cy, 0], [0, 0, 1, 0]])

    @property
    def right_projection(self) -> Floats:
        """(3, 4): the left optical frame -> homogeneous pixels of the right image."""
        projection = self.left_projection
        projection[0, 2:] = self.cx - self.disparity_offset, -self.fx * self.baseline
        return projection

    @property
    def optical_from_disparity(self) -> Floats:
        """(4, 4): (u, v, disparity, 1) -> homogeneous left optical frame. OpenCV calls it Q."""
        aspect = self.fx / self.fy
        return np.array(
            [
                [1, 0, 0, -self.cx],
                [0, aspect, 0, -self.cy * aspect],
                [0, 0, 0, self.fx],
                [0, 0, 1 / self.baseline, -self.disparity_offset / self.baseline],
            ]
        )

    @property
    def trusted_range(self) -> float:
        """The depth in metres at which disparity falls to 10 pixels."""
        return self.fx * self.baseline / TRUSTED_DISPARITY


def as_projection(values: ArrayLike, side: str) -> Floats:
    """(3, 4) or 12 numbers -> a checked (3, 4) projection matrix."""
    matrix = as_matrix(values, (3, 4), f"The {side} projection matrix")
    if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
        raise GeometryError(
            f"The {side} projection matrix has no focal length (P[0] is {matrix[0, 0]:g}, P[5] is "
            f"{matrix[1, 1]:g}). Calibrate the pair."
        )
    return matrix


def as_matrix(values: ArrayLike, shape: tuple[int, int], what: str) -> Floats:
    """Numbers in that shape, or flat in row order -> a finite float64 matrix."""
    wanted = f"{what} must be {shape[0]}x{shape[1]} finite numbers"
    try:
        matrix = np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise GeometryError(f"{wanted}: {error}") from error
    if matrix.squeeze().shape not in (shape, (math.prod(shape),)):
        raise GeometryError(f"{wanted}, but has the shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise GeometryError(f"{wanted}, but holds NaN or infinity. Calibrate again.")
    return matrix.reshape(shape)


def check_image_size(width: int, height: int) -> None:
    """Refuse a size that is empty, fractional or over the limit."""
    if not all(1 <= side <= MAX_IMAGE_SIDE and side == int(side) for side in (width, height)):
        raise GeometryError(
            f"The calibration's image size is {width}x{height}. "
            f"Each side must be a whole number of pixels from 1 to {MAX_IMAGE_SIDE}."
        )


def check_baseline(baseline: float) -> None:
    """Refuse a baseline that is missing, mirrored or in the wrong unit."""
    if baseline <= -MIN_BASELINE:
        raise GeometryError(
            f"The baseline is negative ({baseline:g} m): left and right are swapped, or the right "
            "camera's P[3] is positive. Swap the cameras, or make P[3] = -fx * baseline."
        )
    if not baseline >= MIN_BASELINE:
        raise GeometryError(
            f"The calibration has no baseline ({baseline + 0:g} m). Calibrate the cameras as a "
            "pair, so that the right camera's P[3] = -fx * baseline, in metres."
        )
    if baseline > MAX_BASELINE:
        raise GeometryError(
            f"The baseline is {baseline:g} m, over the limit of {MAX_BASELINE:g} m. Is it in "
            f"millimetres? Give it in metres ({baseline / 1000:g})."
        )
