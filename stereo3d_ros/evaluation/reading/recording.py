"""A bag with its TF tree and camera, which put any topic into the left optical frame."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stereo3d_ros.camera.body_frames import BODY_FROM_OPTICAL, is_body_frame
from stereo3d_ros.camera.camera_info import (
    Calibration,
    CalibrationError,
    CameraInfo,
    calibrate,
    looks_rectified,
)
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.camera.transforms import TransformError, TransformTree, mounting_of
from stereo3d_ros.evaluation.frame import ASSUMED_MOUNTING, PlacedBoxes, Points
from stereo3d_ros.evaluation.reading.messages import boxes_of, ground_under
from stereo3d_ros.geometry import Floats, GeometryError, transform_points
from stereo3d_ros.messages.type_names import IMAGE_TYPES, INFO_TYPE, STRING_TYPE, TF_TYPES
from stereo3d_ros.sources.bags import Bag, drive_topics
from stereo3d_ros.sources.bags.clouds import points_of
from stereo3d_ros.sources.bags.topics import of_type
from stereo3d_ros.sources.names import stereo_pairs


class CalibratedBag:
    """`camera_frame` is the left image's. `ground_frame` is the one that the node hangs from it."""

    def __init__(
        self, bag: Bag, camera_frame: str | None = None, ground_frame: str | None = None
    ) -> None:
        self.bag = bag
        self.camera_frame = camera_frame
        self._ground_frame: str | None = None
        self.calibration: Calibration | None = None
        self.info_topics: tuple[str, ...] = ()
        self.tree = TransformTree(history_ns=None)
        self.optical_from_image: Floats = np.eye(4)
        self._mounting = ASSUMED_MOUNTING
        self._tracks: dict[str, int] = {}
        for topic, _, message in bag.messages(self.topics(*TF_TYPES)):
            self.tree.add(message, static=topic.endswith("tf_static"))
            for link in message.transforms:
                if link.child_frame_id == ground_frame:
                    self.camera_frame, self._ground_frame = link.header.frame_id, ground_frame
        self._find_camera()
        if self._ground_frame and self.camera_frame:
            with suppress(TransformError):
                pose = self.tree.lookup(self._ground_frame, self.camera_frame)
                if is_body_frame(self.camera_frame, pose):
                    self.optical_from_image = self.optical_from_image @ BODY_FROM_OPTICAL.T

    def topics(self, *types: str) -> list[str]:
        """Those of these types that have messages."""
        return of_type(self.bag.topics, *types)

    def stamped(self, topic: str) -> Iterator[tuple[int, Any]]:
        """Each message with its header's stamp."""
        return ((stamp_of(message), message) for _, _, message in self.bag.messages([topic]))

    def frame_details(self) -> dict[int, dict[str, Any]]:
        """Stamp -> name, sequence and projection, which `convert` and `play` tell of each frame."""
        if drive_topics.FRAME_INFO not in self.topics(STRING_TYPE):
            return {}
        messages = self.bag.messages([drive_topics.FRAME_INFO])
        return dict(drive_topics.read_frame_info(message) for _, _, message in messages)

    def boxes(self, message: Any) -> PlacedBoxes:
        """From a Detection3DArray. Raises TransformError where TF cannot place it."""
        optical_from_frame = self._optical_from(message)
        if message.detections:
            self._mounting = ground_under(message, optical_from_frame)
        if self._ground_frame and self.camera_frame:
            with suppress(TransformError, GeometryError):
                pose = self.tree.lookup(self._ground_frame, self.camera_frame, stamp_of(message))
                self._mounting = mounting_of(pose @ self.optical_from_image.T)
        return boxes_of(message, optical_from_frame, self._mounting, self._tracks)

    def points(self, message: Any) -> Points:
        """(N, 3) in the left optical frame, from a PointCloud2. Raises TransformError."""
        points = points_of(message)
        return transform_points(
            self._optical_from(message), points[np.isfinite(points).all(axis=1)]
        )

    def _optical_from(self, message: Any) -> Floats:
        frame = message.header.frame_id
        image_from_frame = self.tree.lookup(self.camera_frame or frame, frame, stamp_of(message))
        return self.optical_from_image @ image_from_frame

    def _find_camera(self) -> None:
        cameras = [
            (pair, [CameraInfo.from_message(self.bag.first(topic)) for topic in pair])
            for pair in stereo_pairs(self.topics(INFO_TYPE))
        ]
        if len(cameras) > 1:
            cameras = [each for each in cameras if each[1][0].frame_id == self.camera_frame]
        if not cameras:
            return
        self.info_topics, (left, right) = cameras[0]
        self.camera_frame = self.camera_frame or left.frame_id
        namespace = self.info_topics[0].rpartition("/")[0]
        images = [name for name in self.topics(*IMAGE_TYPES) if name.startswith(namespace)]
        rectified = not images or any(map(looks_rectified, images))
        with suppress(CalibrationError):  # then only the scores that need no camera are given
            self.calibration = calibrate(
                left,
                right,
                left.image_size,
                right.image_size,
                rectified=rectified,
                lookup=self.tree.lookup,
            )
            self.optical_from_image = self.calibration.image_from_optical.T
