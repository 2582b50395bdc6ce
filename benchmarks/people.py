"""People AP, and how many are found or false at the model's own threshold.

People AP is 40-point AP for pedestrians and cyclists together, within 25 m, with occlusion at most
1 and truncation at most 0.3. A box is right when its centre is within 0.5 m from above. Other
people, and DontCare regions, count neither way.
"""

import math
from pathlib import Path

import accuracy
import cv2
import field
import generated
import numpy as np

from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.generated_drive import true_labels
from stereo3d_ros.sources.kitti import labels_from_boxes, read_labels
from stereo3d_ros.synthetic.varied import varied_scene

PEOPLE = ("Pedestrian", "Person_sitting", "Person", "Cyclist")
RADIUS = 0.5  # m
ROBOT_RIGS = (
    generated.centred_rig((848, 480), 424, 0.05, 0.3, 0),
    generated.centred_rig((848, 480), 424, 0.095, 0.5, 5),
    generated.centred_rig((1280, 720), 700, 0.12, 0.9, 10),
)


class PeopleScore:
    def __init__(self, reach: float) -> None:
        self.reach, self.people = reach, 0
        self.rows = []  # each counted box's score, whether it is right, and whether misnamed

    def add(self, truth, found) -> None:
        regions = truth.boxes_2d[truth.types == "DontCare"]
        truth, found = (each[np.isin(each.types, PEOPLE)] for each in (truth, found))
        places = truth.locations[:, ::2]
        counts = (np.hypot(*places.T) <= self.reach) & (truth.occluded <= 1)
        counts &= truth.truncated <= 0.3
        self.people += int(counts.sum())
        is_free = np.ones(len(truth), bool)
        for index in np.argsort(-found.scores):
            place, box = found.locations[index, ::2], found.boxes_2d[index]
            gaps = np.hypot(*(places - place).T)
            near = np.flatnonzero(is_free & (gaps <= RADIUS))
            if len(near):
                best = min(near, key=lambda each: (not counts[each], gaps[each]))
                is_free[best] = False
                if counts[best]:
                    misnamed = (found.types[index] == "Cyclist") != (truth.types[best] == "Cyclist")
                    self.rows.append((found.scores[index], 1, misnamed))
                continue
            shared = np.minimum(regions[:, 2:], box[2:]) - np.maximum(regions[:, :2], box[:2])
            is_unlabelled = (shared.clip(min=0).prod(1) > 0.5 * (box[2:] - box[:2]).prod()).any()
            if math.hypot(*place) <= self.reach and not is_unlabelled:
                self.rows.append((found.scores[index], 0, False))

    def show(self, table, title, threshold, least_ap=None, least_found=None) -> None:
        scores, right, misnamed = np.reshape(sorted(self.rows, reverse=True), (-1, 3)).T
        recall = right.cumsum() / max(self.people, 1)
        precision = right.cumsum() / np.arange(1, len(right) + 1)
        ap = 100 * np.mean([precision[recall >= n / 40].max(initial=0) for n in range(1, 41)])
        sure = scores >= threshold
        targets = [() if least is None else (">=", least) for least in (least_ap, least_found)]
        table.row(f"People AP, {title} ({self.people} people)", ap, *targets[0])
        table.row(f"  found at {threshold:g}", int(right[sure].sum()), *targets[1])
        table.row("  of those, walkers called Cyclist or the reverse", int(misnamed[sure].sum()))
        table.row("  false", int((1 - right[sure]).sum()))


def field_people(detector, args, table) -> None:
    folder, score = args.data / "field" / "kitti_people", PeopleScore(25)
    for pair in field.pairs(folder):
        detector.reset()
        scene = detector(pair.left, pair.right, pair.rig)
        found = labels_from_boxes(scene.boxes, scene.rig, pair.p_left)
        score.add(read_labels(folder / "label_2" / f"{pair.name}.txt"), found)
    score.show(table, "field/kitti_people", detector.spec.score_threshold, 80, 14)


def train_people(detector, args, table) -> None:
    """A second opinion, for weights that never trained on these frames."""
    score = PeopleScore(25)
    with open_source(args.data / "kitti", split="train") as source:
        for frame in source:
            if (truth := frame.read_truth()) and np.isin(truth.labels.types, PEOPLE).any():
                detector.reset()
                scene = detector(frame.left, frame.right, frame.rig)
                found = labels_from_boxes(scene.boxes, scene.rig, frame.label_projection)
                score.add(truth.labels, found)
    score.show(table, "frames of train with people", detector.spec.score_threshold)


def unlabelled(detector, args, table) -> None:
    """These scenes hold real people too, so somebody must look at the crops to count the false."""
    crops = []
    with open_source(args.data / "kitti", split="unlabelled") as source:
        for frame in source:
            detector.reset()
            scene = detector(frame.left, frame.right, frame.rig)
            found = labels_from_boxes(scene.boxes, scene.rig, frame.label_projection)
            found = found[np.isin(found.types, PEOPLE)]
            for index in np.flatnonzero(found.scores >= detector.spec.score_threshold):
                caption = f"{len(crops)} {found.types[index][0]} {found.scores[index]:.2f}"
                crops.append(_crop(frame.left, found.boxes_2d[index], caption))
    table.row("People and cyclists given on the unlabelled scenes", len(crops))
    if args.crops and crops:
        crops += [np.zeros_like(crops[0])] * (-len(crops) % 10)
        rows = [np.hstack(crops[start : start + 10]) for start in range(0, len(crops), 10)]
        cv2.imwrite(str(args.crops), np.vstack(rows))


def _crop(image, box, caption, side=160):
    (x, y), scale = (box[:2] + box[2:]) / 2, 0.7 * side / max(box[3] - box[1], 8)
    matrix = np.array([[scale, 0, side / 2 - scale * x], [0, scale, side / 2 - scale * y]])
    crop = cv2.warpAffine(image, matrix, (side, side))
    corners = (box.reshape(2, 2) * scale + matrix[:, 2]).astype(int).tolist()
    cv2.rectangle(crop, *corners, (0, 255, 0))
    return cv2.putText(crop, caption, (2, 14), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 255, 255))


def near_robots(detector, args, table) -> None:
    """With no photographs, so that nobody in these scenes was trained on."""
    score = PeopleScore(6)
    for seed in generated.seeds(180, args):
        rig, kind = ROBOT_RIGS[seed % 3], ("interior", "pavement")[seed % 2]
        scene = varied_scene(seed, rig, kind)
        found = generated.detect(detector, scene, seed).boxes
        score.add(true_labels(scene), labels_from_boxes(found, rig))
    title = "generated rooms and pavements within 6 m"
    score.show(table, title, detector.spec.score_threshold, 90)


PARTS = {
    "field": field_people,
    "train": train_people,
    "unlabelled": unlabelled,
    "generated": near_robots,
}


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=True)
    parser.add_argument("--crops", type=Path, help="a picture of what `unlabelled` gives")
    accuracy.run_parts(PARTS, parser)
