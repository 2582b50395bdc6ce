"""Car AP, the obstacle F-score beside SGBM's, and wrongly freed obstacles on KITTI's val drive."""

import itertools
from dataclasses import replace

import accuracy
import numpy as np

from stereo3d_ros import Occupancy, Scene
from stereo3d_ros.backends import read_spec
from stereo3d_ros.evaluation import ObstacleScore, kitti_ap
from stereo3d_ros.evaluation.metrics.obstacles import (
    OUTDOOR_REACH,
    OUTDOOR_VOXEL,
    in_outdoor_region,
    voxel_centers,
)
from stereo3d_ros.evaluation.sgbm import PIXELS_PER_VOXEL, Sgbm
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.model.correction import RowShift, correction_for
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.kitti import labels_from_boxes

BANDS = ((0, 15), (15, 30), (30, 60))  # m
FEWEST_BOXES = 41  # KITTI's AP cannot reach 100 with fewer
FREE_SPACE_DEPTH = 20.0  # m


def freed_obstacles(scene: Scene, states: np.ndarray, lidar: np.ndarray) -> np.ndarray:
    """(N,) for each near LiDAR obstacle voxel, whether every voxel within reach is called free."""
    true = voxel_centers(lidar, OUTDOOR_VOXEL)
    true = true[in_outdoor_region(true) & (true[:, 2] < FREE_SPACE_DEPTH)]
    true = transform_points(scene.rig.mounting.ground_from_optical, true)
    grid = scene.occupancy.grid
    steps = int(OUTDOOR_REACH / grid.voxel + 0.5)
    offsets = np.array(list(itertools.product(range(-steps, steps + 1), repeat=3)))
    cells = grid.indices(true)[:, None] + offsets
    in_reach = np.linalg.norm(grid.centers(cells) - true[:, None], axis=2) <= OUTDOOR_REACH
    i, j, k = np.clip(cells, 0, np.subtract(grid.shape, 1)).transpose(2, 0, 1)
    is_free = grid.contains(cells) & (states[i, j, k] == Occupancy.FREE)
    return (is_free | ~in_reach).all(axis=1)


def back_to_front(truth, results, threshold: float) -> float:
    """Of the cars within 30 m that are found to within a metre, the % that face the wrong way."""
    turns = []
    for cars, found in zip(truth, results, strict=True):
        cars = cars[(cars.types == "Car") & (np.hypot(*cars.locations[:, ::2].T) < 30)]
        found = found[(found.types == "Car") & (found.scores >= threshold)]
        gaps = np.linalg.norm(cars.locations[:, None, ::2] - found.locations[:, ::2], axis=2)
        turns += [cars.rotations[i] - found.rotations[j] for i, j in np.argwhere(gaps < 1)]
    return 100 * float(np.mean(np.cos(turns) < 0))


def measure(detector, args, table) -> None:
    if args.uncorrected:
        detector.spec = replace(detector.spec, corrections=())
    elif args.correction_of:
        theirs = read_spec(model_path(args.correction_of)).corrections
        detector.spec = replace(detector.spec, corrections=theirs)
    truth, results, freed, free_volumes = [], [], [], []
    sgbm, ours = Sgbm(), ObstacleScore()
    baselines = {pixels: ObstacleScore() for pixels in PIXELS_PER_VOXEL}
    corrected_peers = {pixels: ObstacleScore() for pixels in PIXELS_PER_VOXEL}
    with open_source(args.data / "kitti", split="val", frames=args.frames) as source:
        for frame in source:
            scene = detector(frame.left, frame.right, frame.rig)
            truth.append(frame.read_truth().labels)
            results.append(labels_from_boxes(scene.boxes, scene.rig, frame.label_projection))
            lidar, states = frame.read_lidar(), scene.occupancy.states()
            ours.add_outdoor(accuracy.occupied_centers(scene), lidar)
            freed.append(freed_obstacles(scene, states, lidar))
            free_volumes.append(np.sum(states == Occupancy.FREE) * detector.voxel**3)
            turns = [(frame.right, baselines)]
            if correction := correction_for(frame.rig, detector.spec.corrections):
                shift = RowShift(correction.shifts(frame.rig.width, frame.rig.height))
                turns.append((shift(frame.right), corrected_peers))
            for right, by_pixels in turns:
                points = sgbm.points(frame.left, right, frame.rig)
                for pixels, score in by_pixels.items():
                    score.add_outdoor(voxel_centers(points, OUTDOOR_VOXEL, pixels), lidar)

    scores = kitti_ap(truth, results, ["Car"])
    cars = scores.counts["Car", "moderate"]
    print(f"{len(truth)} frames, {cars} moderate cars, mounting {scene.mounting_source}")
    table.row("Car AP, BEV, moderate, IoU 0.5", scores.ap("Car", "bev", 0.5), ">=", 82)
    table.row("Car AP, BEV, moderate, IoU 0.7", scores.ap("Car", "bev", 0.7), ">=", 60)
    table.row("Car AP, 3D, moderate, IoU 0.5", scores.ap("Car", "3d", 0.5), ">=", 75)
    table.row("Car AP, 3D, moderate, IoU 0.7", scores.ap("Car", "3d", 0.7))
    reversed_share = back_to_front(truth, results, detector.spec.score_threshold)
    table.row("Found cars within 30 m that are back to front, %", reversed_share, "<", 5)
    for near, far in BANDS:
        band = accuracy.ap_between(truth, results, near, far)
        count = band.counts["Car", "moderate"]
        note = f"{count} cars" + (", too few to reach 100" if count < FEWEST_BOXES else "")
        for iou in (0.5, 0.7):
            table.row(f"  {near}-{far} m, BEV, IoU {iou} ({note})", band.ap("Car", "bev", iou))

    pixels, baseline = max(baselines.items(), key=lambda item: item[1].f_score)
    table.row(f"SGBM's obstacle F-score, at {pixels} pixels a voxel", baseline.f_score)
    if len(turns) > 1:
        best = max(score.f_score for score in corrected_peers.values())
        table.row("  given the model's correction for this camera", best)
    table.row("Obstacle F-score", ours.f_score, ">=", baseline.f_score + 5)
    table.row("  precision", ours.precision)
    table.row("  recall", ours.recall)
    share = 100 * np.concatenate(freed).mean()
    table.row("LiDAR obstacle voxels within 20 m amid only free space, %", share, "<", 3)
    table.row("  space marked free, mean cubic metres a frame", np.mean(free_volumes))


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=True)
    parser.add_argument("--frames", type=int, help="stop early, for a quick look")
    parser.add_argument(
        "--uncorrected", action="store_true", help="as on a camera that training never measured"
    )
    parser.add_argument(
        "--correction-of", metavar="MODEL", help="as if calibrated: take this model's correction"
    )
    accuracy.run(measure, parser.parse_args())
