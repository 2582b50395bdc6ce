"""Pallets and forklifts, taught from generated warehouse bags that hold 2D boxes alone.

It runs `label`, `train` and `export`, and scores the weights before and after in other warehouses.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import accuracy
import numpy as np
from scipy.ndimage import find_objects

from stereo3d_ros import Detector
from stereo3d_ros.cli.main import main
from stereo3d_ros.evaluation import KittiScores, kitti_ap, labels_from_boxes
from stereo3d_ros.messages import header
from stereo3d_ros.messages.type_names import BOXES_2D_TYPE
from stereo3d_ros.outputs.bag_writer import BagWriter, Message
from stereo3d_ros.outputs.drive_messages import drive_messages
from stereo3d_ros.perception.lifting import Boxes2D
from stereo3d_ros.sources.frame import absent
from stereo3d_ros.sources.generated_drive import stereo_frame, true_labels
from stereo3d_ros.synthetic import GeneratedScene
from stereo3d_ros.synthetic.seeds import FIRST_TEST_SEED
from stereo3d_ros.synthetic.warehouse import warehouse_run

NEW_CLASSES = ("Pallet", "Forklift")
FRAMES = 10  # of a recording, at 4 Hz
LATENESS = 200_000_000  # ns, of the 2D boxes


def detected_2d(scene: GeneratedScene, rng: np.random.Generator) -> Boxes2D:
    """A stand-in for a 2D detector: boxes around what shows of each object, with 2 px of noise.

    It misses one object in twenty and all that are four fifths hidden, is less sure of those that
    are partly hidden, and gives a false box in one frame of five.
    """
    spans = find_objects(scene.instances + 1, len(scene.boxes))
    boxes = np.reshape([(x.start, y.start, x.stop, y.stop) for y, x in spans], (-1, 4)) - 0.5
    boxes += rng.normal(0, 2, boxes.shape)
    scores = np.clip(0.45 + 0.55 * scene.visibility + rng.normal(0, 0.05, len(boxes)), 0, 1)
    kept = (scene.visibility > 0.2) & (rng.random(len(boxes)) > 0.05)
    rows = list(zip(boxes[kept], scene.boxes.labels[kept], scores[kept], strict=True))
    if rng.random() < 0.2:
        corner = rng.uniform(0, (scene.rig.width - 80, scene.rig.height - 80))
        box = np.r_[corner, corner + rng.uniform(20, 80, 2)]
        rows.append((box, rng.choice(NEW_CLASSES), rng.uniform(0.3, 0.8)))
    return Boxes2D.of(*([row[column] for row in rows] for column in range(3)))


def write_bag(path: Path, seed: int) -> None:
    """Images, calibration, TF and 2D boxes, and no truth."""
    bag, rng = BagWriter(path), np.random.default_rng(seed)
    for number, scene in enumerate(warehouse_run(seed, FRAMES)):
        frame = replace(stereo_frame(scene, f"{number}"), read_truth=absent, read_lidar=absent)
        for message in drive_messages(frame, first=not number):
            bag.write(message, frame.stamp_ns)
        detections = [
            {
                "bbox": {
                    "center": {"position": {"x": (x1 + x2) / 2, "y": (y1 + y2) / 2}},
                    "size_x": x2 - x1,
                    "size_y": y2 - y1,
                },
                "results": [{"hypothesis": {"class_id": str(label), "score": score}}],
            }
            for (x1, y1, x2, y2), label, score in zip(*detected_2d(scene, rng), strict=True)
        ]
        fields = {"header": header(frame.stamp_ns, frame.frame_id), "detections": detections}
        bag.write(Message("/detections_2d", BOXES_2D_TYPE, fields), frame.stamp_ns + LATENESS)
    bag.close()


def cpu_minutes(*arguments: object) -> float:
    """Run a stereo3d command."""
    start = time.process_time()
    if code := main(list(map(str, arguments))):
        raise SystemExit(code)
    return (time.process_time() - start) / 60


def score(model: Path | None, scenes: list[GeneratedScene]) -> KittiScores:
    with Detector(model, score_threshold=accuracy.WEAKEST_SCORE) as detector:
        found = [detector(scene.left, scene.right, scene.rig) for scene in scenes]
    results = [labels_from_boxes(scene.boxes, scene.rig) for scene in found]
    return kitti_ap(list(map(true_labels, scenes)), results, ("Pedestrian", *NEW_CLASSES))


def measure(folder: Path, recordings: int, scenes: int) -> int:
    """Returns how many targets are missed."""
    bags = [folder / f"warehouse-{seed}.mcap" for seed in range(recordings)]
    for seed, bag in enumerate(bags):
        write_bag(bag, seed)
    data, weights, model = folder / "labels", folder / "run/taught.safetensors", folder / "a.onnx"
    labelling = cpu_minutes("label", *bags, "--out", data)
    training = cpu_minutes("train", data / "train.yaml", "--data", data, "--out", weights.parent)
    cpu_minutes("export", weights, "--out", model)

    unseen = [next(warehouse_run(FIRST_TEST_SEED + seed, 1)) for seed in range(scenes)]
    before, after, table = score(None, unseen), score(model, unseen), accuracy.Targets()
    table.row(f"label, {recordings * FRAMES} pairs: minutes of CPU time", labelling)
    table.row("train: minutes of CPU time", training, "<=", 20)
    for name in NEW_CLASSES:
        title = f"{name} AP, BEV at 0.25, of {after.counts[name, 'moderate']} moderate boxes"
        table.row(title, after.ap(name, "bev", 0.25), ">=", 70)
        table.row("  at 0.5", after.ap(name, "bev", 0.5))
    people = [scores.ap("Pedestrian", "bev", 0.25) for scores in (before, after)]
    table.row(f"Pedestrian AP before, of {after.counts['Pedestrian', 'moderate']}", people[0])
    table.row("  after", people[1], ">=", people[0] - 2)
    return table.missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=32, help="each in its own warehouse")
    parser.add_argument("--scenes", type=int, default=80, help="other warehouses, to score in")
    parser.add_argument("--out", type=Path, help="a new folder that keeps all files")
    args = parser.parse_args()
    if args.out and args.out.exists():
        parser.error(f"{args.out} exists")
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(bool(measure(args.out or Path(scratch), args.recordings, args.scenes)))
