"""2D boxes lifted into 3D: how near they land, People AP with a 2D detector, and their cost.

An object counts if its occlusion is at most 1; on KITTI, within 25 m and however truncated. It is
right when its centre is near enough from above, and wrong when its box is left out. Each edge of a
true 2D box is moved by Gaussian noise of 2 px, in several draws.
"""

import math
import time
from collections import defaultdict
from dataclasses import replace

import accuracy
import field
import generated
import numpy as np
import things
from people import PEOPLE, PeopleScore

from stereo3d_ros import Boxes, Mounting
from stereo3d_ros.camera.frame import changed
from stereo3d_ros.cli.lifting import add_detector_2d_option, detector_2d_from
from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.geometry import boxes_from_kitti, paired_iou_bev
from stereo3d_ros.perception.fusion import Fusion
from stereo3d_ros.perception.lifting import merge
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.sources import Detections2D, open_source
from stereo3d_ros.sources.generated_drive import true_labels
from stereo3d_ros.sources.kitti import labels_from_boxes, read_labels

NOISE, DRAWS = 2.0, 10  # px
UNKNOWN = "no such class"
RADII = {
    "People": 0.5,
    "Car": 1.0,
    "Forklift": 0.75,
    "Pallet": 0.3,
    "Crate": 0.3,
    "Dog": 0.25,
    "Cone": 0.2,
}
_ROBOT = generated.centred_rig((640, 400), 400, 0.12, 0.8, 8)
RIGS = (  # with how far off the things stand
    (generated.centred_rig((640, 400), 330, 0.05, 0.3, 0), 5),
    (_ROBOT, 9),
    (generated.centred_rig((640, 400), 380, 0.2, 2.4, 32), 10),
    (replace(_ROBOT, mounting=Mounting(0.8, 0.14, math.pi - 0.05)), 9),
)


class LiftScore:
    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)
        self.rows = defaultdict(list)  # by class and naming: whether right, IoU and quality

    def add(self, scene, truth, boxes_2d, counts) -> None:
        for is_named in (True, False) * DRAWS:
            moved = boxes_2d + self.rng.normal(0, NOISE, boxes_2d.shape)
            lifted = scene.lift(moved, truth.labels if is_named else UNKNOWN)
            found, quality = np.full((len(truth), 7), 1e6), np.full(len(truth), np.nan)
            found[:, 3:6] = 0
            found[lifted.indices], quality[lifted.indices] = lifted.to_array(), lifted.quality
            errors = np.hypot(*(found[:, :2] - truth.centers[:, :2]).T)
            ious = paired_iou_bev(found, truth.to_array())
            for row in np.flatnonzero(counts):
                name = "People" if truth.labels[row] in PEOPLE else str(truth.labels[row])
                if name in RADII:
                    outcome = errors[row] <= RADII[name], ious[row], quality[row]
                    self.rows[name, is_named].append(outcome)

    def show(self, table, title, targets=()) -> None:
        for name, is_named in sorted(self.rows, key=lambda key: (key[0], not key[1])):
            right, ious, quality = np.transpose(self.rows[name, is_named])
            count, target = len(right) // DRAWS, (">=", 90) * ((name, is_named) in targets)
            what = f"{name} within {RADII[name]:g} m, {title}, % of {count}"
            table.row(
                what if is_named else "  under an unknown name, %", 100 * right.mean(), *target
            )
            table.row("    left out, %", 100 * np.isnan(quality).mean())
            table.row("    mean IoU in the BEV", ious.mean())
        right, _, quality = np.concatenate([v for (_, named), v in self.rows.items() if named]).T
        for text, chosen in (("0.5 or more", quality >= 0.5), ("under 0.5", quality < 0.5)):
            table.row(
                f"Right, of the named with a quality of {text}, %", 100 * right[chosen].mean()
            )


def field_frames(detector, args):
    folder = args.data / "field" / "kitti_people"
    for pair in field.pairs(folder):
        detector.reset()
        labels = read_labels(folder / "label_2" / f"{pair.name}.txt")
        yield pair, detector(pair.left, pair.right, pair.rig), labels, pair.p_left


def val_frames(detector, args):
    detector.reset()
    with open_source(args.data / "kitti", split="val") as source:
        for frame in source:
            scene = detector(frame.left, frame.right, frame.rig)
            yield frame, scene, frame.read_truth().labels, frame.label_projection


def true_boxes(scene, labels, projection):
    """The 3D boxes, the 2D boxes, and which of them count."""
    labels = labels[labels.types != "DontCare"]
    rows = np.column_stack([labels.dimensions, labels.locations, labels.rotations])
    truth = boxes_from_kitti(rows, labels.types, scene.rig.mounting, projection)
    counts = (labels.occluded <= 1) & (np.hypot(*labels.locations[:, ::2].T) <= 25)
    return truth, labels.boxes_2d, counts


def kitti(detector, args, table) -> None:
    score = LiftScore()
    for frames in (val_frames, field_frames):
        for _, scene, labels, projection in frames(detector, args):
            score.add(scene, *true_boxes(scene, labels, projection))
    score.show(table, "val and field", {("Car", True), ("People", True), ("People", False)})


def late(detector, args, table) -> None:
    """`val`'s exact 2D boxes come two pairs late, and are held to where the cars are by then."""
    fusions, messages, right = {"with": Fusion(), "without": Fusion()}, [], defaultdict(list)
    for frame, scene, labels, projection in val_frames(detector, args):
        truth, boxes_2d, counts = true_boxes(scene, labels, projection)
        messages.append(Detections2D(frame.stamp_ns, "", boxes_2d, truth.labels, truth.scores))
        for name, fusion in fusions.items():
            pose = frame.fixed_from_optical if name == "with" else None
            given = changed(frame, detections_2d=tuple(messages[-3:-2]), fixed_from_optical=pose)
            found = fusion(FrameResult(given, replace(scene, boxes=Boxes.empty()))).scene.boxes
            gaps = np.linalg.norm((truth[counts].centers[:, None] - found.centers)[..., :2], axis=2)
            if len(messages) > 2:
                right[name] += list(gaps.min(1, initial=np.inf) <= RADII["Car"])
    for name, outcomes in right.items():
        title = f"Car within 1 m, 200 ms late, {name} odometry, % of {len(outcomes)}"
        table.row(title, 100 * np.mean(outcomes))


def with_detector(detector, args, table) -> None:
    if (detector_2d := detector_2d_from(args, accuracy.WEAKEST_SCORE)) is None:
        return print("People AP needs --detector-2d, such as facebook/detr-resnet-50.")
    scores = {"lifted": PeopleScore(25), "merged with the network's": PeopleScore(25)}
    for pair, scene, truth, projection in field_frames(detector, args):
        lifted = scene.lift(*detector_2d(pair.left))
        for score, boxes in zip(scores.values(), (lifted, merge(scene.boxes, lifted)), strict=True):
            found = labels_from_boxes(boxes, scene.rig, projection)
            names = np.where(found.types == "person", "Pedestrian", found.types)
            score.add(truth, replace(found, types=names))
    for title, score in scores.items():
        score.show(table, title, 0.5, 85)


def other_things(detector, args, table) -> None:
    """The 2D boxes hold only what shows, and at least 40% of an object is in the image."""
    score = LiftScore()
    for seed in generated.seeds(40, args):
        truth = things.floor_with_things(seed, *RIGS[seed % len(RIGS)])
        labels = true_labels(truth)
        counts = (labels.occluded <= 1) & (labels.truncated <= 0.6)
        scene = generated.detect(detector, truth, seed)
        score.add(scene, truth.boxes, things.visible_boxes(truth), counts)
    score.show(table, "four robots' rigs")


def speed(detector, args, table) -> None:
    """By turns with SGBM, so each call starts with cold caches, as it does in the node."""
    sgbm, seconds = Sgbm(), []
    for pair, scene, labels, _ in field_frames(detector, args):
        labels = labels[labels.types != "DontCare"]
        rows = np.resize(scene.lift(labels.boxes_2d, labels.types).indices, 20)
        boxes, names = labels.boxes_2d[rows], labels.types[rows]
        for _ in range(5):
            start = time.perf_counter()
            sgbm.point_image(pair.left, pair.right, pair.rig)
            middle = time.perf_counter()
            scene.lift(boxes, names)
            seconds.append((time.perf_counter() - middle, middle - start))
    ours, baseline = np.transpose(seconds)
    table.row("Lifting 20 boxes, median ms", 1e3 * np.median(ours))
    table.row("  SGBM, median ms", 1e3 * np.median(baseline))
    table.row("  % of SGBM's time, median", 100 * np.median(ours / baseline), "<=", 3)


PARTS = {
    "kitti": kitti,
    "late": late,
    "detector": with_detector,
    "generated": other_things,
    "speed": speed,
}


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=True)
    add_detector_2d_option(parser)
    accuracy.run_parts(PARTS, parser)
