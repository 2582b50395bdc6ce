"""A FrameResult in the frames that it is published in, and the parts that messages share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, quaternion_from_rotation, transform_points
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.rays import FreeFan, Rays, cast_free_fan, cast_rays, ground_in_view_from
from stereo3d_ros.perception.scene import Scene
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.perception.tracking import Tracks

GROUND_FRAME = "stereo3d_ground"
MAX_MARKER_VOXELS = 5000
SCAN_RANGE = 10.0
_SPOILED_SLACK = 1.25  # times the distance at which free space should start

Pose = list[float]  # a geometry_msgs/Pose or Transform as its numbers: x y z, qx qy qz qw


class Target(NamedTuple):
    frame_id: str
    from_image: Floats  # (4, 4), from the left image's frame at the image's stamp


@dataclass(frozen=True, eq=False)
class MessageContext:
    """What the builders read. It works out once what several topics need."""

    result: FrameResult
    target: Target | None = None
    ground_frame: str = GROUND_FRAME
    max_marker_voxels: int = MAX_MARKER_VOXELS
    scan_range: float = SCAN_RANGE
    with_view_frame: bool = True  # it takes work to place, and only ~/lasting/clearing needs it

    @property
    def scene(self) -> Scene:
        return self.result.scene

    @property
    def tracks(self) -> Tracks | None:
        return self.result.tracks

    @property
    def stamp_ns(self) -> int:
        return self.result.frame.stamp_ns

    @property
    def frame_id(self) -> str:
        """The left image's."""
        return self.result.frame.frame_id

    @cached_property
    def optical_frame(self) -> str:
        """The rectified left camera's: the image's, unless the front end has turned it."""
        is_turned = not np.array_equal(self.result.frame.image_from_optical, np.eye(4))
        return (
            f"{self.ground_frame.removesuffix('_ground')}_optical" if is_turned else self.frame_id
        )

    @property
    def optical_header(self) -> Fields:
        return header(self.stamp_ns, self.optical_frame)

    @property
    def view_frame(self) -> str:
        """The ground frame, moved to the origin of `free_fan`."""
        return f"{self.ground_frame.removesuffix('_ground')}_view"

    @cached_property
    def image_from_ground(self) -> Floats:
        assert self.scene.rig.mounting is not None  # a Scene's rig has the one that was used
        return self.result.frame.image_from_optical @ self.scene.rig.mounting.optical_from_ground

    @cached_property
    def output_from_ground(self) -> Floats:
        """(4, 4): the scene's ground frame -> the frame that `header` names."""
        if self.target is None:
            return self.image_from_ground
        return self.target.from_image @ self.image_from_ground

    @cached_property
    def header(self) -> Fields:
        return header(self.stamp_ns, self.target.frame_id if self.target else self.frame_id)

    @cached_property
    def bev(self) -> NDArray[np.int8]:
        return self.scene.occupancy.from_above()

    @cached_property
    def rays(self) -> Rays:
        scene, grid, blind_zone = self.scene, self.scene.occupancy.grid, math.inf
        if scene.spoiled:  # what a smear hides must not pass for the ground below the view
            nearest = max(ground_in_view_from(scene.rig), scene.depth_range[0])
            blind_zone = _SPOILED_SLACK * nearest + grid.voxel
        return cast_rays(self.bev, grid, scene.rig, self.scan_range, blind_zone)

    @cached_property
    def free_fan(self) -> FreeFan:
        return cast_free_fan(self.bev, self.scene.occupancy.grid, self.rays.reach)

    @cached_property
    def obstacles(self) -> NDArray[np.float32]:
        return self.scene.occupancy.obstacles()

    @cached_property
    def depth(self) -> NDArray[np.float32]:
        return self.result.depth_image()

    @cached_property
    def box_poses(self) -> list[Pose]:
        return self.poses(self.scene.boxes.centers, self.scene.boxes.yaws)

    @cached_property
    def track_poses(self) -> list[Pose]:
        """Of the smoothed boxes, or of the scene's own where nothing tracks them."""
        if self.tracks is None:
            return self.box_poses
        return self.poses(self.tracks.boxes.centers, self.tracks.boxes.yaws)

    @cached_property
    def ground_pose(self) -> Pose:
        """The ground frame in the output frame."""
        return pose(self.output_from_ground)

    def poses(self, centers: Floats, yaws: Floats) -> list[Pose]:
        """(N, 3) centres and (N,) yaws in the ground frame -> poses in the output frame."""
        x, y, z, w = self.ground_pose[3:]
        placed = transform_points(self.output_from_ground, centers).tolist()
        for row, yaw in zip(placed, yaws.tolist(), strict=True):
            cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
            row += cos * x + sin * y, cos * y - sin * x, cos * z + sin * w, cos * w - sin * z
        return list(placed)


def time(nanoseconds: int) -> tuple[int, int]:
    return divmod(nanoseconds, 1_000_000_000)


def header(stamp_ns: int, frame_id: str = "") -> Fields:
    return {"stamp": time(stamp_ns), "frame_id": frame_id}


def pose(matrix: Floats) -> Pose:
    """From a (4, 4) transform."""
    return [*matrix[:3, 3].tolist(), *quaternion_from_rotation(matrix).tolist()]


def transform(stamp_ns: int, parent: str, child: str, parent_from_child: Floats) -> Fields:
    """A geometry_msgs/TransformStamped."""
    return {
        "header": header(stamp_ns, parent),
        "child_frame_id": child,
        "transform": pose(parent_from_child),
    }
