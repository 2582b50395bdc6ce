"""Obstacle F-score and occupancy IoU: occupied voxels against measured points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from stereo3d_ros.geometry import Floats, StereoRig, transform_points

OUTDOOR_VOXEL, OUTDOOR_REACH = 0.2, 0.45
INDOOR_VOXEL, INDOOR_REACH = 0.05, 0.12
_INDOOR_PIXELS_PER_VOXEL = 10


@dataclass
class ObstacleScore:
    """Counts pooled over frames. Every score is a percentage, and 0 with nothing to count."""

    frames: int = 0
    found: int = 0
    found_matched: int = 0
    true: int = 0
    true_matched: int = 0
    intersection: int = 0
    union: int = 0

    def add_outdoor(
        self, centers: ArrayLike, lidar: ArrayLike, ground_from_optical: Floats | None = None
    ) -> None:
        """Add one frame: (N, 3) occupied voxels' centres and (M, 3) LiDAR points.

        Both are in the left optical frame, in metres. The (4, 4) mounting matters to the IoU
        alone, which is then counted on the cells that the centres came from.
        """
        points = _points(lidar)
        found, true = _outdoors(centers, points)
        self._add_matches(found, true, OUTDOOR_REACH)

        lattice_from_optical = _lattice_through(found, OUTDOOR_VOXEL, ground_from_optical)
        found_cells = voxel_centers(transform_points(lattice_from_optical, found), OUTDOOR_VOXEL)
        true_cells = voxel_centers(transform_points(lattice_from_optical, points), OUTDOOR_VOXEL)
        in_region = in_outdoor_region(
            transform_points(np.linalg.inv(lattice_from_optical), true_cells)
        )
        self._add_overlap(found_cells, true_cells[in_region], OUTDOOR_VOXEL)

    def add_indoor(self, centers: ArrayLike, depth: ArrayLike, rig: StereoRig) -> None:
        """Add one frame: (N, 3) centres in the left optical frame, and the left camera's own
        (H, W) depth. Both are in metres; a depth of 0 is unknown.
        """
        depths = np.nan_to_num(np.asarray(depth, np.float64), nan=0, posinf=0, neginf=0)
        v, u = np.nonzero(depths > 0)
        z = depths[v, u]
        points = np.stack([(u - rig.cx) * z / rig.fx, (v - rig.cy) * z / rig.fy, z], axis=1)
        true = voxel_centers(points, INDOOR_VOXEL, _INDOOR_PIXELS_PER_VOXEL)
        found, true = (_indoors(each, depths, rig) for each in (_points(centers), true))
        self._add_matches(found, true, INDOOR_REACH)
        self._add_overlap(found, true, INDOOR_VOXEL)

    def __iadd__(self, other: "ObstacleScore") -> "ObstacleScore":
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)
        return self

    @property
    def precision(self) -> float:
        """The share of occupied voxels that have a true one near them."""
        return 100 * self.found_matched / max(self.found, 1)

    @property
    def recall(self) -> float:
        """The share of true voxels that have an occupied one near them."""
        return 100 * self.true_matched / max(self.true, 1)

    @property
    def f_score(self) -> float:
        """The harmonic mean of precision and recall."""
        total = self.precision + self.recall
        return 2 * self.precision * self.recall / total if total else 0.0

    @property
    def iou(self) -> float:
        """Cell for cell, with no tolerance."""
        return 100 * self.intersection / max(self.union, 1)

    def _add_matches(self, found: Floats, true: Floats, reach: float) -> None:
        self.frames += 1
        self.found += len(found)
        self.true += len(true)
        self.found_matched += int(_near(found, true, reach).sum())
        self.true_matched += int(_near(true, found, reach).sum())

    def _add_overlap(self, found: Floats, true: Floats, voxel: float) -> None:
        found_keys, true_keys = (np.unique(_cell_keys(each, voxel)) for each in (found, true))
        shared = len(np.intersect1d(found_keys, true_keys, assume_unique=True))
        self.intersection += shared
        self.union += len(found_keys) + len(true_keys) - shared


def wrong_voxels(centers: ArrayLike, lidar: ArrayLike) -> tuple[Floats, Floats]:
    """The (N, 3) centres that `ObstacleScore.add_outdoor` counts as false, and those as missed."""
    found, true = _outdoors(centers, lidar)
    return found[~_near(found, true, OUTDOOR_REACH)], true[~_near(true, found, OUTDOOR_REACH)]


def voxel_centers(points: ArrayLike, voxel: float, min_points: int = 1) -> Floats:
    """(N, 3) points -> (M, 3) centres of the voxels that hold at least `min_points` of them.

    The voxels lie along the points' own axes, with a corner at the origin.
    """
    finite = _points(points)
    _, first, counts = np.unique(_cell_keys(finite, voxel), return_index=True, return_counts=True)
    return (np.floor(finite[first[counts >= min_points]] / voxel) + 0.5) * voxel


def _points(values: ArrayLike) -> Floats:
    """(N, 3 or more) -> (M, 3), without intensities and without the returns that were lost."""
    points = np.asarray(values, np.float64)
    if points.size == 0:
        return np.empty((0, 3))
    points = points[:, :3]
    return points[np.isfinite(points).all(axis=1)]


def _cell_keys(points: Floats, voxel: float) -> NDArray[np.int64]:
    """One integer for each point's cell: sorting those is far quicker than sorting rows."""
    half = 1 << 20
    cells = np.clip(np.floor(points / voxel), -half, half - 1).astype(np.int64) + half
    return cells[:, 0] << 42 | cells[:, 1] << 21 | cells[:, 2]


def _lattice_through(centers: Floats, voxel: float, ground_from_optical: Floats | None) -> Floats:
    """(4, 4) from the optical frame to one in which `centers` are centres of cells."""
    lattice = np.eye(4) if ground_from_optical is None else np.array(ground_from_optical, float)
    if len(centers):
        lattice[:3, 3] += voxel / 2 - transform_points(lattice, centers[:1])[0]
    return lattice


def in_outdoor_region(centers: Floats) -> NDArray[np.bool_]:
    """(N, 3) in the left optical frame -> (N,) whether it is scored, which the road is not."""
    x, y, z = centers.T
    return (z > 4) & (z < 30) & (abs(x) < np.minimum(15, 0.65 * z)) & (y > -0.02 * z) & (y < 1.2)


def _outdoors(centers: ArrayLike, lidar: ArrayLike) -> tuple[Floats, Floats]:
    """The centres that are scored: of the occupied voxels, and of those with a LiDAR point."""
    found, true = _points(centers), voxel_centers(lidar, OUTDOOR_VOXEL)
    return found[in_outdoor_region(found)], true[in_outdoor_region(true)]


def _indoors(centers: Floats, depth: Floats, rig: StereoRig) -> Floats:
    """The centres in range that project onto a pixel with a depth."""
    centers = centers[(centers[:, 2] > 0.3) & (centers[:, 2] < 3)]
    x, y, z = centers.T
    u = np.rint(rig.fx * x / z + rig.cx).astype(int)
    v = np.rint(rig.fy * y / z + rig.cy).astype(int)
    inside = (u >= 0) & (u < depth.shape[1]) & (v >= 0) & (v < depth.shape[0])
    return centers[inside][depth[v[inside], u[inside]] > 0]


def _near(points: Floats, others: Floats, reach: float) -> NDArray[np.bool_]:
    if not len(points) or not len(others):
        return np.zeros(len(points), bool)
    distances, _ = KDTree(others).query(points, distance_upper_bound=reach)
    return np.isfinite(distances)
