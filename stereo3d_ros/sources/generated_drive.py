"""Generated scenes in the form that every source gives, with KITTI-style truth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stereo3d_ros.geometry import StereoRig, image_boxes
from stereo3d_ros.sources.frame import StereoFrame, Truth
from stereo3d_ros.sources.kitti import KittiLabels, labels_from_boxes
from stereo3d_ros.synthetic.drive import generate_drive
from stereo3d_ros.synthetic.render import GeneratedScene, mounting_of

_START_NS = 1_000_000_000  # ROS takes a stamp of 0 to mean "the latest"
_HIDDEN_SHARES = (0.15, 0.5, 0.8)  # where occlusion levels 1, 2 and 3 begin
_LIDAR_STEP, _LIDAR_RANGE = 3, 80.0  # pixels, metres


@dataclass(frozen=True)
class GeneratedDrive:
    """The stereo frames of `generate_drive`, rendered as they are read."""

    seed: int
    frames: int
    rig: StereoRig | None = None

    def __len__(self) -> int:
        return self.frames

    def __iter__(self) -> Iterator[StereoFrame]:
        for index, scene in enumerate(generate_drive(self.seed, self.frames, self.rig)):
            yield stereo_frame(scene, f"{index:06d}")


def stereo_frame(scene: GeneratedScene, name: str) -> StereoFrame:
    return StereoFrame(
        name,
        _START_NS + round(scene.time * 1e9),
        scene.left,
        scene.right,
        scene.rig,
        fixed_from_optical=scene.world_from_optical,
        read_truth=lambda: Truth(true_labels(scene), scene.boxes, scene.track_ids),
        read_lidar=lambda: _surface_points(scene),
    )


def true_labels(scene: GeneratedScene) -> KittiLabels:
    """The scene's boxes in the left optical frame, with truncation and occlusion levels."""
    labels = labels_from_boxes(scene.boxes, scene.rig)
    whole = image_boxes(scene.boxes, scene.rig, mounting_of(scene.rig), clip=False)
    in_view = np.maximum(_areas(labels.boxes_2d) / _areas(whole), 1e-6)
    occluded = np.digitize(1 - scene.visibility / in_view, _HIDDEN_SHARES)
    ids = scene.track_ids
    return replace(labels, truncated=1 - in_view, occluded=occluded, scores=None, track_ids=ids)


def _areas(rectangles: np.ndarray) -> np.ndarray:
    return np.prod(rectangles[:, 2:] - rectangles[:, :2], axis=1)


def _surface_points(scene: GeneratedScene) -> np.ndarray:
    """(N, 3) float32 in the left optical frame: a lattice of the exact depth, in LiDAR's place."""
    rig = scene.rig
    v, u = np.multiply(
        np.nonzero(scene.depth[::_LIDAR_STEP, ::_LIDAR_STEP] < _LIDAR_RANGE), _LIDAR_STEP
    )
    rays = np.column_stack([(u - rig.cx) / rig.fx, (v - rig.cy) / rig.fy, np.ones(len(u))])
    return (rays * scene.depth[v, u, None]).astype(np.float32)
