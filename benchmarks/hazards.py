"""Whether a lane reads blocked where it is, and free where it is not: generated, and on KITTI."""

import math
import tempfile
from collections import Counter

import accuracy
import calibration
import numpy as np

from stereo3d_ros import Detector, Mounting, Occupancy, Scene, StereoRig
from stereo3d_ros.evaluation import ObstacleScore
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.synthetic.lanes import CLEAR, EDGES, UPRIGHTS, Lane, lane_scene
from stereo3d_ros.synthetic.seeds import FIRST_TEST_SEED

RIGS = (
    StereoRig(380, 380, 319.5, 199.5, 0.05, 640, 400, mounting=Mounting(0.3, 0.1)),
    StereoRig(424, 424, 423.5, 239.5, 0.095, 848, 480, mounting=Mounting(0.5, 0.17)),
    StereoRig(520, 520, 399.5, 223.5, 0.25, 800, 448, mounting=Mounting(1.3, 0.2)),
)
VOXELS = (0.2, 0.05)
EARLY, LATE = 0.25, 0.05  # of its range, by which a hazard's mark may be off, plus a voxel


def centres(scene: Scene) -> list[np.ndarray]:
    """(nx, ny) x and y of the BEV's cells."""
    grid = scene.occupancy.grid
    axes = (grid.origin[k] + (np.arange(grid.shape[k]) + 0.5) * grid.voxel for k in (0, 1))
    return np.meshgrid(*axes, indexing="ij")


def is_found(scene: Scene, lane: Lane, kind: str) -> bool:
    """An obstacle stands in the lane at the hazard. Unknown will not do: Nav2 drives through it."""
    (x, y), voxel = centres(scene), scene.occupancy.grid.voxel
    past = x - lane.end - lane.slant * y
    early = lane.end if kind == "too near" else EARLY * lane.end + voxel
    early += 0.4 * (kind == "person")  # `end` is the middle of a stride
    is_there = (np.abs(y) <= lane.half_width) & (past > -early) & (past < LATE * lane.end + voxel)
    return bool((scene.occupancy.from_above()[is_there] == Occupancy.OCCUPIED).any())


def lane_cells(scene: Scene, lane: Lane, start: float) -> np.ndarray:
    x, y = centres(scene)
    is_in_view = np.abs(y) < (x - scene.occupancy.grid.voxel) * scene.rig.cx / scene.rig.fx * 0.8
    is_in_lane = (np.abs(y) <= lane.half_width) & (x > start) & (x < lane.end)
    return scene.occupancy.from_above()[is_in_lane & (is_in_view | (start == 0))]


def clear_lane(scene: Scene, lidar: np.ndarray) -> np.ndarray:
    """The BEV's cells from 8 to 20 m ahead and 1 m to each side, short of what the LiDAR hits."""
    x, y, z = transform_points(scene.rig.mounting.ground_from_optical, lidar[:, :3]).T
    is_in_the_way = (x > 0) & (np.abs(y) < 1.3) & (z > 0.35) & (z < 2)
    ahead, aside = centres(scene)
    is_clear = (ahead > 8) & (ahead < x[is_in_the_way].min(initial=20.5) - 0.5)
    return scene.occupancy.from_above()[is_clear & (np.abs(aside) < 1)]


def generated(detector: Detector, args, table) -> None:
    detectors = {v: Detector(backend=detector.backend, voxel=v) for v in VOXELS}
    missed, blocked, free = ({voxel: [] for voxel in VOXELS} for _ in range(3))
    counts = round(200 * args.share), round(100 * args.share)
    for kinds, count in zip((EDGES + UPRIGHTS, CLEAR), counts, strict=True):
        for index in range(count):
            kind, rig = kinds[index // len(RIGS) % len(kinds)], RIGS[index % len(RIGS)]
            lane = lane_scene(FIRST_TEST_SEED + index + counts[0] * (kind in CLEAR), rig, kind)
            for voxel, each in detectors.items():
                scene = each(lane.scene.left, lane.scene.right, rig)
                if kind in CLEAR:
                    blocked[voxel] += [kind] * (Occupancy.OCCUPIED in lane_cells(scene, lane, 0))
                    seen = lane_cells(scene, lane, 1.2 * lane.start + voxel)
                    free[voxel].append(np.mean(seen == Occupancy.FREE))
                elif not is_found(scene, lane, kind):
                    missed[voxel].append(kind + " (blind)" * bool(scene.blind))
    for voxel in VOXELS:
        found, false = 1 - len(missed[voxel]) / counts[0], len(blocked[voxel]) / counts[1]
        table.row(f"Voxel {voxel} m: found of {counts[0]} hazards, %", 100 * found, ">=", 98)
        table.row(f"  false obstacle in {counts[1]} clear lanes, %", 100 * false, "<=", 1)
        table.row("  free share of the clear lanes, %", 100 * np.mean(free[voxel]))
        print(f"  missed: {dict(Counter(missed[voxel]))}; false: {dict(Counter(blocked[voxel]))}")


def val(detector: Detector, args, table) -> None:
    """After `stereo3d calibrate` on the same frames."""
    score, lanes = ObstacleScore(), []
    with tempfile.TemporaryDirectory() as folder:
        correction = calibration.calibrate(folder, args.data / "kitti", "--split", "val")
        frames = calibration.val(args, correction=correction)
    for frame in frames:
        scene, lidar = detector(frame.left, frame.right, frame.rig), frame.read_lidar()
        score.add_outdoor(accuracy.occupied_centers(scene), lidar)
        lanes.append(clear_lane(scene, lidar))
    table.row("val: obstacle F-score", score.f_score, ">=", 85)
    free = np.mean(np.concatenate(lanes) == Occupancy.FREE)
    table.row("  free share of the clear lane from 8 to 20 m, %", 100 * free, ">=", 90)
    table.row("  roll of the fitted mounting, degrees", math.degrees(scene.rig.mounting.roll))


if __name__ == "__main__":
    parts = {"generated": generated, "val": val}
    accuracy.run_parts(parts, accuracy.parser(__doc__, reads_data=True))
