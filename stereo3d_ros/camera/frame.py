"""A rectified stereo frame: what the front end gives, and the perception step takes."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.problems import Problems
from stereo3d_ros.camera.self_calibration.online import Drift
from stereo3d_ros.geometry import Floats, StereoRig

LEFT_FRAME_ID = "camera_left_optical"
FIXED_FRAME_ID = "world"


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
    drift: Drift | None = None  # None without self-calibration
    blind: str | None = None  # why the pair cannot give depth, where the front end can tell
    problems: Problems = field(default_factory=dict)

    @property
    def label_projection(self) -> Floats:
        """(3, 4) KITTI's P2. Without one, labels are in the left optical frame itself."""
        if self.projection is not None:
            return self.projection
        return np.asarray(self.rig.left_projection, dtype=np.float64)
