"""Do cars keep their ids, and do parked ones stand still while the camera drives past?

The node runs in its own process, is given the camera's motion through TF, and gets each pair once
it has answered the last. --generated SEED takes a generated drive in place of KITTI's val.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import live
import numpy as np
from targets import show

from stereo3d_ros.evaluation.metrics.clear_mot import ClearMot
from stereo3d_ros.evaluation.metrics.matching import (
    MATCH_DISTANCE,
    distances_between,
    nearest_pairs,
)
from stereo3d_ros.evaluation.metrics.rules import DIFFICULTIES, like_class, of_class
from stereo3d_ros.geometry import Floats, Mounting, boxes_from_kitti, transform_points
from stereo3d_ros.sources import open_source
from support.robot import FRAMES, centres, vector

VAL_MOVING = {8}  # the one car of the val drive that is not parked
GENERATED_FRAMES = 60
TOPICS = ("~/detections", "~/tracks", "~/velocities")
FIXED_FRAME = "odom"
FROM_ABOVE = [0, 2]  # the optical frame's x and z


class Frame(NamedTuple):
    """The node's answer, and the true cars and vans. Centres are (N, 3), left optical frame."""

    stamp_ns: int
    pose: Floats
    detected: Floats
    smoothed: Floats
    ids: np.ndarray
    is_car: np.ndarray
    speeds: Floats
    truth: Floats
    truth_ids: np.ndarray
    moderate: np.ndarray


def drive(source: Iterable, model: str) -> list[Frame]:
    parameters = {"fixed_frame": FIXED_FRAME, "tf_timeout": 5.0}
    if model:
        parameters["model"] = model
    if mounting := next(iter(source)).rig.mounting:
        parameters |= {f"camera_{name}": value for name, value in vars(mounting).items()}
    with live.Robot(parameters, listen=TOPICS) as robot:
        robot.ready()
        frames = [play(robot, frame) for frame in source]
        if "motion is unknown" in robot.log:
            sys.exit(f"The node missed the camera's motion:\n{robot.log}")
    return frames


def play(robot: live.Robot, frame) -> Frame:
    stamp, pose = frame.stamp_ns, frame.fixed_from_optical
    robot.send_tf(FIXED_FRAME, FRAMES["left"], pose, stamp)
    robot.calibrate(live.camera_messages.infos(frame.rig))
    robot.send_images(map(live.camera_messages.raw, (frame.left, frame.right)), stamp)
    detections, tracks, velocities = (robot.answer(name, stamp) for name in TOPICS)

    truth, level = frame.read_truth(), Mounting(1.0)  # any mounting leads back to the same centres
    kept = like_class(truth.labels, "Car")
    labels = truth.labels[kept]
    rows = np.column_stack([labels.dimensions, labels.locations, labels.rotations])
    boxes = boxes_from_kitti(rows, labels.types, level, frame.label_projection)
    return Frame(
        stamp,
        pose,
        centres(detections),
        centres(tracks),
        np.array([int(each.id) for each in tracks.detections], int),
        np.array(
            [each.results[0].hypothesis.class_id == "Car" for each in tracks.detections], bool
        ),
        np.array([np.linalg.norm(vector(each.linear)) for each in velocities.twist]),
        transform_points(level.optical_from_ground, boxes.centers),
        truth.track_ids[kept],
        of_class(labels, "Car") & DIFFICULTIES["moderate"].admits(labels),
    )


def true_speeds(frames: list[Frame]) -> dict[int, float]:
    """Each true object's mean speed over the ground, from its first and last box."""
    paths = defaultdict(list)
    for frame in frames:
        places = transform_points(frame.pose, frame.truth)
        for name, place in zip(frame.truth_ids.tolist(), places, strict=True):
            paths[name].append((frame.stamp_ns / 1e9, place))
    return {
        name: np.linalg.norm(path[-1][1] - path[0][1]) / max(path[-1][0] - path[0][0], 1e-9)
        for name, path in paths.items()
    }


def score(frames: list[Frame], moving: set[int] | None = None) -> dict[str, float]:
    """An id that lasts one frame is no track. A first sighting has no speed, so none is counted."""
    speeds = true_speeds(frames)
    moving = {name for name in speeds if speeds[name] > 0.5} if moving is None else moving
    lifetimes = Counter(name for frame in frames for name in frame.ids.tolist())
    mot, series, known = ClearMot(), defaultdict(list), set()
    for frame in frames:
        lasting = np.array([lifetimes[name] > 1 for name in frame.ids.tolist()], bool)
        cars = np.flatnonzero(lasting & frame.is_car)
        truth, found = frame.truth[:, FROM_ABOVE], frame.smoothed[cars][:, FROM_ABOVE]
        mot.add(frame.truth_ids, truth, frame.ids[cars], found, optional=~frame.moderate)
        distances = distances_between(truth, found)
        for row, column in zip(*nearest_pairs(distances, MATCH_DISTANCE), strict=True):
            index, name = cars[column], frame.truth_ids[row]
            if not frame.moderate[row] or frame.ids[index] not in known:
                continue
            if name in moving:
                series["moving"].append(abs(frame.speeds[index] - speeds[name]))
            else:
                series["parked"].append(frame.speeds[index])
            series["smoothed"].append(distances[row, column])
            series["raw"].append(np.linalg.norm(frame.detected[index, FROM_ABOVE] - truth[row]))
        known.update(frame.ids.tolist())
    scores = mot.scores()
    names = ("parked", "moving", "raw", "smoothed")
    return {
        "tracked": 100 * (1 - scores.misses / scores.true_boxes),
        "boxes": scores.true_boxes,
        "switches": scores.id_switches,
        **{name: np.median(series[name]) if series[name] else np.nan for name in names},
        "parked p90": np.percentile(series["parked"], 90) if series["parked"] else np.nan,
    }


def main() -> int:
    args = live.start(__doc__, model="", generated="")
    if args.generated:
        source, moving = open_source(f"generated:{args.generated}", frames=GENERATED_FRAMES), None
    else:
        source, moving = open_source(args.data / "kitti", split="val"), VAL_MOVING
    with source:
        got = score(drive(source, args.model), moving)

    print(f"Of {got['boxes']} moderate cars' boxes, matched within {MATCH_DISTANCE:g} m:")
    met = [
        show("belong to a track, %", f"{got['tracked']:.1f}", ">= 80", got["tracked"] >= 80),
        show("id switches", str(got["switches"]), "<= 3", got["switches"] <= 3),
        show("parked speed, median, m/s", f"{got['parked']:.2f}", "< 1", got["parked"] < 1),
    ]
    show("parked speed, p90, m/s", f"{got['parked p90']:.2f}")
    show("moving speed error against its mean speed, median, m/s", f"{got['moving']:.2f}")
    show("centre error, median, m", f"{got['smoothed']:.2f}")
    show("  untracked", f"{got['raw']:.2f}")
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
