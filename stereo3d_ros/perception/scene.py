"""A scene: the boxes, occupancy and depth of one stereo pair."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo3d_ros.geometry import Boxes, StereoRig
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import MountingSource
from stereo3d_ros.perception.lifting import Boxes2D, ClassSizes, LiftedBoxes, Sizes, lift
from stereo3d_ros.perception.occupancy import Occupancy


@dataclass(frozen=True, eq=False)
class Scene:
    """Boxes and occupancy in the ground frame. It stays valid, and any thread may read it."""

    boxes: Boxes
    occupancy: Occupancy
    rig: StereoRig
    """With the mounting that was used, which defines the ground frame."""
    mounting_source: MountingSource
    blind: str | None
    """Why nothing can be seen, or None. A blind scene has no boxes, and all space is unknown."""
    timings: dict[str, float]
    """Seconds in each stage."""
    _maps: DisparityMap = field(repr=False)
    spoiled: str | None = None
    """Which lens is partly covered or smeared, and where, or None. That part is unknown."""

    @property
    def depth_range(self) -> tuple[float, float]:
        """Metres: the nearest depth that can be matched, and where disparity falls to 10 px."""
        return self._maps.preprocessor.near_limit, self.rig.trusted_range

    def depth(self, min_confidence: float | None = None) -> NDArray[np.float32]:
        """(H, W) metres along the optical axis for each pixel of the left image; NaN if unknown.

        `min_confidence` is from 0 to 1, and defaults to the model's own.
        """
        if min_confidence is None:
            min_confidence = self._maps.preprocessor.spec.min_confidence
        return self._maps.depth_image(max(min_confidence, 0))

    def lift(
        self,
        boxes: ArrayLike,
        labels: ArrayLike,
        scores: ArrayLike | None = None,
        *,
        sizes: ClassSizes | Sizes | None = None,
    ) -> LiftedBoxes:
        """(N, 4) x1, y1, x2, y2 in the rectified left image -> 3D boxes in the ground frame.

        `sizes` adds classes to the table of usual sizes. A box with no usable depth is left out.
        """
        return lift(self._maps, self.rig, Boxes2D.of(boxes, labels, scores), sizes)

    def too_near(self) -> NDArray[np.bool_]:
        """(H, W): where the left image shows something nearer than `depth_range` begins."""
        return self._maps.too_near_image()
