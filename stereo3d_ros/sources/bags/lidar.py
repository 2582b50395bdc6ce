"""An ordinary bag's LiDAR scans, as the left camera would have seen them at each pair's time."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.frame import CameraFrame, images_of
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.rectified_image import as_rectified
from stereo3d_ros.camera.transforms import TransformError, TransformTree
from stereo3d_ros.geometry import Floats, invert_rigid, transform_points
from stereo3d_ros.messages.type_names import CLOUD_TYPE
from stereo3d_ros.sources.bags.bag import Bag
from stereo3d_ros.sources.bags.clouds import LIDAR_NAMES, delay_of, points_of
from stereo3d_ros.sources.bags.cursor import Cursor
from stereo3d_ros.sources.bags.topics import named, of_type

AUTO = "auto"

_log = logging.getLogger(__name__)
_FRAME_NAMES = rf"{LIDAR_NAMES}|laser|^/?os\d?_"
_SIMULTANEOUS, _NEAR = 0.02, 0.11  # seconds; the second needs odometry, or a still camera
_THUMBNAIL, _STILL_LEVELS = 4, 1.0  # a reduction, and the mean change of grey that noise makes


def find_lidar(bag: Bag, given: str, warn: Callable[[str], None]) -> str | None:
    """Only a name tells a LiDAR from the camera's own cloud, which has the camera's own error."""
    clouds = of_type(bag.topics, CLOUD_TYPE)
    if given != AUTO:
        return named(given, clouds, "PointCloud2")
    telling = [name for name in clouds if re.search(LIDAR_NAMES, name.lower())] or [
        name for name in clouds if re.search(_FRAME_NAMES, bag.first(name).header.frame_id.lower())
    ]
    if len(telling) == 1:
        _log.info("Reading LiDAR from %s", telling[0])
        return telling[0]
    if clouds:
        warn(f"To use {' or '.join(telling or clouds)} as the LiDAR, give --lidar-topic.")
    return None


class BagLidar:
    """Takes a bag's frames in order, while `tree` holds the TF around each."""

    def __init__(
        self, bag: Bag, topic: str, tree: TransformTree, warn: Callable[[str], None]
    ) -> None:
        self._bag, self._topic, self._tree, self._warn = bag, topic, tree, warn
        self._cursor = Cursor(self._clouds, _NEAR)
        self._thumbnail: Pixels | None = None

    def scan(self, frame: CameraFrame) -> NDArray[np.float32] | None:
        """(N, 3) metres in the left optical frame, or None. Raises Stereo3DError."""
        is_still = self._is_still(frame)
        if (cloud := self._cursor.at(frame.stamp_ns)) is None:
            return None
        name, optical_from_image = cloud.header.frame_id, invert_rigid(frame.image_from_optical)
        try:
            image_from_lidar = self._tree.lookup_or_latest(frame.frame_id, name, frame.stamp_ns)
        except TransformError as error:
            self._warn(f"{error}, so {self._topic} is left out. Record /tf_static too.")
            return None
        own = np.nan_to_num(points_of(cloud), posinf=0, neginf=0)
        points = transform_points(optical_from_image @ image_from_lidar, own)
        reach = max(frame.rig.cx, frame.rig.width - frame.rig.cx) / frame.rig.fx
        in_view = (np.abs(points[:, 0]) < reach * points[:, 2]) & own.any(1)
        if not in_view.any():
            self._warn(f"Some scans on {self._topic} have no point in the camera's view.")
            return None
        taken_ns = stamp_of(cloud) + round(1e9 * delay_of(cloud, in_view))
        if (moved := self._by_odometry(frame, name, taken_ns)) is not None:
            return transform_points(moved, own[in_view]).astype(np.float32)
        if is_still or abs(taken_ns - frame.stamp_ns) <= _SIMULTANEOUS * 1e9:
            return points[in_view].astype(np.float32)
        self._warn(
            f"Scans on {self._topic} that are over {1e3 * _SIMULTANEOUS:g} ms from a pair are left "
            "out, unless TF has odometry or the camera stands still."
        )
        return None

    def _clouds(self) -> Iterator[tuple[int, Any]]:
        return ((stamp_of(cloud), cloud) for _, _, cloud in self._bag.messages([self._topic]))

    def _by_odometry(self, frame: CameraFrame, name: str, taken_ns: int) -> Floats | None:
        """(4, 4): the LiDAR's frame when it saw the points -> the pair's optical frame."""
        if frame.fixed_from_optical is not None:
            with suppress(TransformError):
                then = self._tree.lookup(frame.fixed_frame_id, name, taken_ns)
                return invert_rigid(frame.fixed_from_optical) @ then
        return None

    def _is_still(self, frame: CameraFrame) -> bool:
        before, left = self._thumbnail, as_rectified(images_of(frame)[0])
        self._thumbnail = now = left.reduced(min(_THUMBNAIL, *left.size))
        if before is None or before.shape != now.shape:
            return False
        return bool(cv2.absdiff(now, before).mean() < _STILL_LEVELS)
