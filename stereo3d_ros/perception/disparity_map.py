"""The disparity map, with each pixel's confidence and voxel."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo3d_ros.backends import Arrays
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.perception.preprocessor import Preprocessor

Map = NDArray[np.float32]
Mask = NDArray[np.bool_]

MIN_DISPARITY = 0.1
_LEAST_CONFIDENCE = 1e-30
_MAPS = ("disparity", "confidence", "voxels")


@dataclass(frozen=True, eq=False)
class DisparityMap:
    """The network's (h, w) maps without their padding. Disparity is in the input's pixels."""

    preprocessor: Preprocessor
    disparity: NDArray[np.float32]
    confidence: NDArray[np.float32]
    voxels: NDArray[np.int32]
    picture: NDArray[np.uint8] | None = None
    """(h, w) grey levels of the left image."""

    @classmethod
    def from_outputs(cls, preprocessor: Preprocessor, outputs: Arrays) -> "DisparityMap":
        """Entries that are not finite lose all confidence."""
        stride = preprocessor.spec.disparity_stride
        expected = preprocessor.input_size[1] // stride, preprocessor.input_size[0] // stride
        rows, columns = preprocessor.map_shape
        maps = [outputs[name] for name in _MAPS]
        if any(each.shape != expected for each in maps):
            raise Stereo3DError(
                f"The model gave maps of shape {[each.shape for each in maps]} where its "
                f"description promises {expected}. Export it again with `stereo3d export`."
            )
        disparity, confidence, voxels = (each[:rows, :columns] for each in maps)
        if not math.isfinite(cv2.sumElems(disparity)[0] + cv2.sumElems(confidence)[0]):
            finite = np.isfinite(disparity + confidence)
            disparity, confidence = (np.where(finite, each, 0) for each in (disparity, confidence))
            voxels = np.where(finite, voxels, -1)
        return cls(
            preprocessor, np.maximum(disparity, MIN_DISPARITY), confidence.copy(), voxels.copy()
        )

    @classmethod
    def unseen(cls, preprocessor: Preprocessor) -> "DisparityMap":
        """Nothing is known of any pixel."""
        shape = preprocessor.map_shape
        disparity = np.full(shape, np.inf, np.float32)
        return cls(
            preprocessor, disparity, np.full(shape, -1, np.float32), np.full(shape, -1, np.int32)
        )

    @cached_property
    def confident(self) -> NDArray[np.bool_]:
        """(h, w): where the disparity counts as a surface."""
        # 0 marks an entry that is not finite or is a wrong match, even if a model asks for none.
        return self.confidence >= max(self.preprocessor.spec.min_confidence, _LEAST_CONFIDENCE)

    @cached_property
    def depth(self) -> Map:
        """(h, w) metres along the optical axis, whatever the confidence."""
        return np.asarray(self.preprocessor.focal_baseline / self.disparity, np.float32)

    @cached_property
    def is_too_near(self) -> Mask:
        """(h, w): a surface past the largest disparity, whose range is only roughly known."""
        return self.confident & (self.disparity > self.preprocessor.spec.max_disparity)

    def amended(
        self, rows: ArrayLike, columns: ArrayLike, disparity: Map, voxels: NDArray[np.int32]
    ) -> "DisparityMap":
        """The maps with a surface at these (N,) entries, at the least confidence that counts."""
        if not len(disparity):
            return self
        changes = {name: getattr(self, name).copy() for name in _MAPS}
        values = disparity, max(self.preprocessor.spec.min_confidence, _LEAST_CONFIDENCE), voxels
        for each, value in zip(changes.values(), values, strict=True):
            each[rows, columns] = value
        return replace(self, **changes)

    def showing(self, picture: NDArray[np.uint8]) -> "DisparityMap":
        """The maps with their `picture`, from one of twice the width."""
        return replace(self, picture=picture[:, ::2])

    def without(self, mask: Mask | None, doubt: float = -1) -> "DisparityMap":
        """The maps with `doubt` for these entries' confidence. -1 leaves them out altogether."""
        if mask is None:
            return self
        confidence, voxels = self.confidence.copy(), self.voxels.copy()
        confidence[mask], voxels[mask] = doubt, -1
        return replace(self, confidence=confidence, voxels=voxels)

    def depth_image(self, min_confidence: float) -> Map:
        """(H, W) metres along the optical axis, for the camera's left image; NaN if unknown."""
        return self._spread((self.confidence >= min_confidence) & ~self.is_too_near)

    def too_near_image(self) -> Mask:
        """(H, W) for the camera's left image."""
        if self.is_too_near.any():
            return np.isfinite(self._spread(self.is_too_near))
        return np.zeros((self.preprocessor.camera.height, self.preprocessor.camera.width), bool)

    def _spread(self, kept: Mask) -> Map:
        """The (H, W) depth of the kept entries, and NaN elsewhere."""
        preprocessor, camera = self.preprocessor, self.preprocessor.camera
        disparity = np.where(kept, self.disparity, np.float32(np.nan))
        to_map = (preprocessor.map_intrinsics @ np.linalg.inv(camera.left_projection[:, :3]))[:2]
        smooth, nearest = (
            cv2.warpAffine(
                disparity,
                to_map,
                (camera.width, camera.height),
                flags=interpolation | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
            for interpolation in (cv2.INTER_LINEAR, cv2.INTER_NEAREST)
        )
        # Interpolate along a surface, but not across the step between two.
        disparity = np.where(np.abs(smooth - nearest) < 1, smooth, nearest)
        map_rows = np.arange(camera.height) * to_map[1, 1] + to_map[1, 2]
        disparity[map_rows < -0.5] = np.nan
        return np.asarray(preprocessor.focal_baseline / disparity, np.float32)

    def depth_lattice(self, columns: Map, rows: Map, min_confidence: float) -> tuple[Map, Map, Map]:
        """The entries nearest to (N, C) columns and (N, R) rows of the camera's left image: their
        own columns and rows there, and their (N, R, C) depths as in `depth_image`."""
        preprocessor, camera = self.preprocessor, self.preprocessor.camera
        (fx, _, cx), (_, fy, cy) = preprocessor.map_intrinsics[:2].tolist()
        (height, width), spec = preprocessor.map_shape, preprocessor.spec
        x = np.rint((columns - camera.cx) * (fx / camera.fx) + cx)
        y = np.rint((rows - camera.cy) * (fy / camera.fy) + cy)
        across, down = x.clip(0, width - 1), y.clip(0, height - 1)
        at = (down.astype(np.intp) * width)[:, :, None] + across.astype(np.intp)[:, None]
        disparity = self.disparity.take(at)
        is_known = (y == down)[:, :, None] & (x == across)[:, None]
        is_known &= self.confidence.take(at) >= min_confidence
        is_known &= disparity <= spec.max_disparity
        depths = np.where(is_known, preprocessor.focal_baseline / disparity, np.float32(np.nan))
        columns = (x - cx) * (camera.fx / fx) + camera.cx
        return columns, (y - cy) * (camera.fy / fy) + camera.cy, depths


@lru_cache(maxsize=8)
def indices(shape: tuple[int, ...]) -> Map:
    """(2, h, w): each entry's row and column, as `cv2.remap` takes them. Do not write to it."""
    return np.indices(shape, np.float32)
