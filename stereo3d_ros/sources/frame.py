"""What every source gives: a rectified stereo pair, and whatever truth goes with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.frame import CameraFrame

if TYPE_CHECKING:
    from stereo3d_ros.geometry import Boxes
    from stereo3d_ros.sources.kitti.labels import KittiLabels


@dataclass(frozen=True, eq=False)
class Truth:
    """The true objects of one frame: KITTI's labels where the input has them, otherwise boxes."""

    labels: KittiLabels | None = None  # in the frame that `StereoFrame.label_projection` projects
    boxes: Boxes | None = None  # in the ground frame of the frame's `rig.mounting`
    track_ids: NDArray[np.int64] | None = None  # (N,), one for each label or box; -1 is none


def absent() -> None:
    """The reader of something that was not recorded."""


@dataclass(frozen=True, eq=False)
class StereoFrame(CameraFrame):
    """One rectified pair. Truth and LiDAR are read only when asked for."""

    read_truth: Callable[[], Truth | None] = field(default=absent, repr=False)
    # (N, 3) points in the left optical frame, metres.
    read_lidar: Callable[[], NDArray[np.float32] | None] = field(default=absent, repr=False)


def with_details(frame: CameraFrame, **details: Any) -> StereoFrame:
    """The front end's frame, with what only the source knows."""
    return StereoFrame(**vars(frame) | details)
