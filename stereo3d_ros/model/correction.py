"""What training measured of one camera's calibration error.

A calibrated camera's disparity still differs from its LiDAR's by a smooth field. On KITTI's camera
that is about half a pixel, or half a metre at 20 m. Training measures the field and keeps it apart
from the weights, so that no other camera inherits it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import StereoRig

MAX_OFFSET = 4.0
_WEIGHT = 4096  # cv2.blendLinear adds 1e-5 to the sum of its weights, which must not show


def fingerprint(rig: StereoRig) -> tuple[float, ...]:
    """The numbers that tell one calibration from another."""
    return rig.width, rig.height, rig.fx, rig.cx, rig.cy, rig.baseline


@dataclass(frozen=True)
class CameraCorrection:
    """`offsets` are pixels to add to disparity, on equal tiles of that camera's right image."""

    camera: tuple[float, ...]
    offsets: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        table = np.array(self.offsets, np.float64)
        if len(self.camera) != 6 or table.ndim != 2 or not np.abs(table).max() <= MAX_OFFSET:
            raise ValueError(f"a correction needs 6 numbers and offsets within {MAX_OFFSET} px")
        object.__setattr__(self, "camera", tuple(map(float, self.camera)))
        object.__setattr__(self, "offsets", tuple(map(tuple, table.tolist())))

    def is_for(self, rig: StereoRig) -> bool:
        """Whether `rig` has the very calibration that was measured."""
        return bool(np.allclose(fingerprint(rig), self.camera, rtol=2e-4, atol=0))

    def shifts(self, width: int, height: int) -> NDArray[np.float32]:
        """(height, width) offsets, in pixels of the camera's image resized to that size."""
        table = np.array(self.offsets, np.float32) * np.float32(width / self.camera[0])
        return np.asarray(cv2.resize(table, (width, height)), np.float32)


def correction_for(rig: StereoRig, known: Iterable[CameraCorrection]) -> CameraCorrection | None:
    """The one that was measured for this very calibration, if any. Two never add up."""
    if rig.corrected:
        return None
    return next((each for each in known if each.is_for(rig)), None)


class RowShift:
    """Moves each pixel of an image to the left by its entry of an (H, W) map. The edge repeats.

    The shifts span a few whole pixels, so each pixel's two sources are picked from shifted views of
    the image. That takes a third of the time of cv2.remap, which fetches them one by one.
    """

    def __init__(self, shifts: NDArray[np.float32]) -> None:
        width = shifts.shape[1]
        columns = np.arange(width, dtype=np.float32)
        sources = columns + shifts.clip(-width, width)
        whole = (np.floor(sources) - columns).astype(np.int32)
        share = (sources - np.floor(sources)) * np.float32(_WEIGHT)
        self._weights = _WEIGHT - share, share
        least, most = int(whole.min()), int(whole.max())
        self._margins = max(-least, 0), max(most + 1, 0)
        self._first = self._margins[0] + least
        self._masks = [(whole == step).view(np.uint8) for step in range(least + 1, most + 1)]

    def __call__(self, image: NDArray[np.uint8]) -> NDArray[np.uint8]:
        wide = cv2.copyMakeBorder(image, 0, 0, *self._margins, cv2.BORDER_REPLICATE)
        width = image.shape[1]
        sources = []
        for first in (self._first, self._first + 1):
            picked = wide[:, first : first + width].copy()
            for start, mask in enumerate(self._masks, first + 1):
                cv2.copyTo(wide[:, start : start + width], mask, picked)
            sources.append(picked)
        return np.asarray(cv2.blendLinear(sources[0], sources[1], *self._weights), np.uint8)
