"""The indoor obstacle F-score on the RealSense D455 frames, beside SGBM's."""

import accuracy
import cv2

from stereo3d_ros import StereoRig
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation import ObstacleScore
from stereo3d_ros.evaluation.metrics.obstacles import INDOOR_VOXEL, voxel_centers
from stereo3d_ros.evaluation.sgbm import PIXELS_PER_VOXEL, Sgbm

DEPTH_UNIT, BASELINE_UNIT = 1e-4, 1e-3  # m


def read_rig(path) -> StereoRig:
    values = dict(line.split("=") for line in path.read_text().splitlines() if "=" in line)
    intrinsics = (float(values[f"{name}_l"]) for name in ("fx", "fy", "cx", "cy"))
    baseline = float(values["b"]) * BASELINE_UNIT
    return StereoRig(*intrinsics, baseline, int(values["w"]), int(values["h"]))


def read_image(path, flags):
    image = cv2.imread(str(path), flags)
    if image is None:
        raise Stereo3DError(f"{path} is missing, or is not an image.")
    return image


def measure(detector, args, table) -> None:
    folder = args.data / "rigs" / "d455"
    rig, sgbm, ours = read_rig(folder / "calibration.txt"), Sgbm(), ObstacleScore()
    baselines = {pixels: ObstacleScore() for pixels in PIXELS_PER_VOXEL}
    mountings = set()
    for path in sorted((folder / "depth").glob("*.png")):
        depth = read_image(path, cv2.IMREAD_ANYDEPTH) * DEPTH_UNIT
        left = read_image(folder / "left" / path.name, cv2.IMREAD_GRAYSCALE)
        right = read_image(folder / "right" / path.name, cv2.IMREAD_GRAYSCALE)
        scene = detector(left, right, rig)
        mountings.add(scene.mounting_source)
        ours.add_indoor(accuracy.occupied_centers(scene), depth, rig)
        points = sgbm.points(left, right, rig)
        for pixels, score in baselines.items():
            score.add_indoor(voxel_centers(points, INDOOR_VOXEL, pixels), depth, rig)

    print(f"{ours.frames} frames, mounting {' and '.join(sorted(mountings))}")
    pixels, baseline = max(baselines.items(), key=lambda item: item[1].f_score)
    table.row(f"SGBM's indoor obstacle F-score, at {pixels} pixels a voxel", baseline.f_score)
    table.row("Indoor obstacle F-score", ours.f_score, ">=", 95)
    table.row("  precision", ours.precision)
    table.row("  recall", ours.recall)


if __name__ == "__main__":
    accuracy.run(measure, accuracy.parser(__doc__, reads_data=True).parse_args(), INDOOR_VOXEL)
