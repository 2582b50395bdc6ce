"""Car AP and obstacle F-score on val for the FP32, FP16 and INT8 graphs, each run on the CPU.

INT8 is calibrated on train. The CPU applies every rounding in the graph, but sums in FP32.
KITTI gives no mounting. The targets hold the graphs to one another at the mounting that FP32 fits,
as if TF gave it. The rows without a target let each graph fit its own.
"""

import argparse

import accuracy
import onnx
import real_data

from stereo3d_export.calibration import calibration_feeds
from stereo3d_export.precision import lowered, measure_ranges
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros import Detector
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation import ObstacleScore, kitti_ap
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.kitti import labels_from_boxes

ALLOWED_CHANGE = {"fp16": 0.5, "int8": 2.0}  # points, against FP32


def figures(graph: onnx.ModelProto, frames: list, rigs: list) -> tuple[dict[str, float], list]:
    """The scores, and the rig that each frame was given or had fitted."""
    truth, results, used, obstacles = [], [], [], ObstacleScore()
    with Detector(
        backend=ReferenceModel(graph), score_threshold=accuracy.WEAKEST_SCORE
    ) as detector:
        for frame, rig in zip(frames, rigs, strict=True):
            scene = detector(frame.left, frame.right, rig)
            used.append(scene.rig)
            truth.append(frame.read_truth().labels)
            results.append(labels_from_boxes(scene.boxes, scene.rig, frame.label_projection))
            obstacles.add_outdoor(accuracy.occupied_centers(scene), frame.read_lidar())
    scores = kitti_ap(truth, results, ["Car"])
    return {
        "Car AP, BEV, moderate, IoU 0.5": scores.ap("Car", "bev", 0.5),
        "Car AP, BEV, moderate, IoU 0.7": scores.ap("Car", "bev", 0.7),
        "Car AP, 3D, moderate, IoU 0.5": scores.ap("Car", "3d", 0.5),
        "obstacle F-score": obstacles.f_score,
    }, used


def measure(args: argparse.Namespace, table: accuracy.Targets) -> None:
    model = onnx.load(model_path(args.model))
    with open_source(args.data / "kitti", split="train") as train:
        ranges = measure_ranges(model, calibration_feeds(model, train))
    with open_source(args.data / "kitti", split="val", frames=args.frames) as val:
        frames = list(val)

    unmounted = [frame.rig for frame in frames]
    exact, mounted = figures(model, frames, unmounted)
    for name, value in exact.items():
        table.row(f"fp32: {name}", value)
    for precision, allowed in ALLOWED_CHANGE.items():
        graph = lowered(model, precision, ranges)
        (given, _), (fitted, _) = (figures(graph, frames, rigs) for rigs in (mounted, unmounted))
        for name, value in given.items():
            table.row(f"{precision}: {name}", value)
            table.row("  points from fp32", abs(value - exact[name]), "<=", allowed)
            table.row("  with its own fit of the ground", fitted[name])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="an ONNX file or 'kitti' (default: the shipped one)")
    real_data.add_option(parser)
    parser.add_argument("--frames", type=int, help="stop early, for a quick look")
    table = accuracy.Targets()
    try:
        measure(parser.parse_args(), table)
    except (Stereo3DError, OSError) as error:
        raise SystemExit(str(error)) from None
    raise SystemExit(bool(table.missed))
