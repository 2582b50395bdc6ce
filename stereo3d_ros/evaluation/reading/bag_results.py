"""Results in a bag: one recorded off the live node, or written by `stereo3d run`."""

import bisect
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from stereo3d_ros.camera.pairing import SIDES, Pairer, stamp_of
from stereo3d_ros.camera.problems import OK
from stereo3d_ros.camera.transforms import TransformError
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame, PlacedBoxes, Points
from stereo3d_ros.evaluation.reading.messages import TRUTH_NAMES, poses_of
from stereo3d_ros.evaluation.reading.recording import CalibratedBag
from stereo3d_ros.evaluation.reading.run import EvalOptions, Run
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.messages.type_names import BOXES_TYPE, CLOUD_TYPE, DIAGNOSTICS_TYPE
from stereo3d_ros.sources.bags import Bag
from stereo3d_ros.sources.bags.cursor import Cursor
from stereo3d_ros.sources.bags.topics import named, of_type

AGE = "stamp_to_recorder"

_UPRIGHT = 0.9  # the cosine between a box's z axis and its frame's
_CLOCKS_DIFFER = 10.0  # s from a stamp to its logging


def read_bag_results(bag: Bag, options: EvalOptions) -> Run:
    """The frames' occupancy is read from `bag` later, so it must stay open."""
    topic = _detections_topic(bag, options.detections_topic)
    namespace = topic.rpartition("/")[0]
    recording = CalibratedBag(bag, ground_frame=f"{namespace.strip('/').replace('/', '_')}_ground")
    run = Run(bag.path, [], {"topic": topic}, list(bag.warnings), input=str(bag.path), is_cut=True)
    _read_frames(run, recording, topic)
    run.camera_frame = recording.camera_frame

    clouds, cloud = recording.topics(CLOUD_TYPE), f"{namespace}/occupancy"
    if options.occupancy_topic:
        cloud = named(options.occupancy_topic, clouds, CLOUD_TYPE)
    if cloud in clouds:
        run.has_occupancy = True
        cursor = Cursor(partial(recording.stamped, cloud), tolerance=0)
        for frame in run.frames:
            frame.read_occupancy = partial(_occupancy, recording, cursor, frame.stamp_ns or 0)

    by_stamp = {frame.stamp_ns or 0: frame for frame in run.frames}
    _add_names(recording, by_stamp)
    _add_skew(recording, by_stamp, options.tolerance)
    _add_health(run, recording, by_stamp, namespace)
    return run


def _detections_topic(bag: Bag, given: str | None) -> str:
    every = of_type(bag.topics, BOXES_TYPE)
    if given:
        return named(given, every, BOXES_TYPE)
    results = [name for name in every if not re.search(TRUTH_NAMES, name.lower())]
    candidates = [name for name in results if name.endswith("/detections")] or results
    if not candidates:
        raise Stereo3DError(
            f"{bag.path} has no detections ({BOXES_TYPE}). Record the node's ~/detections, or "
            "replay this bag with stereo3d run and score what that writes."
        )
    if len(candidates) > 1:
        raise Stereo3DError(
            f"{bag.path} has detections on {' and '.join(candidates)}. "
            "Choose one with --detections-topic."
        )
    return candidates[0]


def _read_frames(run: Run, recording: CalibratedBag, topic: str) -> None:
    if recording.camera_frame is None:
        _do_without_camera(run, recording, topic)
    rig = recording.calibration.rig if recording.calibration else None
    unplaced = []
    for _, logged_ns, message in recording.bag.messages([topic]):
        try:
            boxes = recording.boxes(message)
        except TransformError as error:
            unplaced.append(str(error))
            continue
        stamp_ns = stamp_of(message)
        age = (logged_ns - stamp_ns) / 1e9
        timings = {AGE: age} if 0 < age < _CLOCKS_DIFFER else {}
        run.frames.append(Frame(None, boxes, -np.inf, stamp_ns, "", timings=timings, rig=rig))
    if unplaced and not run.frames:
        raise Stereo3DError(f"Cannot place {topic}: {unplaced[0]}. Record /tf and /tf_static too.")
    if unplaced:
        run.note(f"{len(unplaced)} messages on {topic} are left out: {unplaced[0]}.")
    placed = [frame.objects for frame in run.frames if isinstance(frame.objects, PlacedBoxes)]
    if not any(each.track_ids is not None and (each.track_ids >= 0).any() for each in placed):
        for frame, boxes in zip(run.frames, placed, strict=True):
            frame.objects = replace(boxes, track_ids=None)


def _do_without_camera(run: Run, recording: CalibratedBag, topic: str) -> None:
    """Boxes that stand along z are not in an optical frame. Track stability needs none."""
    message = next((m for _, m in recording.stamped(topic) if m.detections), None)
    if message is not None and poses_of(message)[0, 2, 2] < _UPRIGHT:
        recording.camera_frame = message.header.frame_id
        return
    recording.optical_from_image = Mounting(0).optical_from_ground
    run.why_unplaced = (
        f"{run.path} does not say where the camera is, as seen from the frame of {topic}. "
        "Record both camera_info topics, /tf and /tf_static too."
    )


def _occupancy(recording: CalibratedBag, cursor: Cursor, stamp_ns: int) -> Points | None:
    message = cursor.at(stamp_ns)
    with suppress(TransformError):
        return None if message is None else recording.points(message)
    return None


def _add_names(recording: CalibratedBag, frames: dict[int, Frame]) -> None:
    for stamp_ns, details in recording.frame_details().items():
        if frame := frames.get(stamp_ns):
            frame.name, frame.sequence = details["name"], details["sequence"]
            frame.projection = details["projection"]


def _add_skew(recording: CalibratedBag, frames: dict[int, Frame], tolerance: float) -> None:
    """A CameraInfo has its image's stamp."""
    sides = dict(zip(recording.info_topics, SIDES, strict=False))
    pairer: Pairer[int] = Pairer(tolerance)
    for topic, _, message in recording.bag.messages(sides) if sides else ():
        pair = pairer.add(sides[topic], stamp_of(message), stamp_of(message))
        if pair and pair[0] in frames:
            frames[pair[0]].skew_ns = pair[1] - pair[0]


def _add_health(
    run: Run, recording: CalibratedBag, frames: dict[int, Frame], namespace: str
) -> None:
    """Blindness from ~/status, and the node's own timings and drops from /diagnostics."""
    stamps = sorted(frames)
    topics = recording.topics(DIAGNOSTICS_TYPE)
    for topic, _, message in recording.bag.messages(topics) if topics and frames else ():
        for status in message.status:
            if topic == f"{namespace}/status" and (frame := frames.get(stamp_of(message))):
                subjects = [entry.key for entry in status.values] or ["sight"]  # 0.1 gave none
                is_blind = status.level != OK and "sight" in subjects
                frame.blind = status.message if is_blind else None
                run.counts["blind_frames"] = run.counts.get("blind_frames", 0) + bool(frame.blind)
            elif status.name == f"{namespace.lstrip('/')}: perception":
                latest = frames[stamps[max(bisect.bisect(stamps, stamp_of(message)) - 1, 0)]]
                _add_diagnostics(run, latest, {entry.key: entry.value for entry in status.values})


def _add_diagnostics(run: Run, frame: Frame, values: dict[str, str]) -> None:
    numbers = {}
    for key, text in values.items():
        with suppress(ValueError):
            if np.isfinite(float(text)):
                numbers[key] = float(text)
    run.counts["dropped"] = int(sum(n for key, n in numbers.items() if key.startswith("dropped_")))
    times = {key[:-3]: n / 1000 for key, n in numbers.items() if key.endswith("_ms")}
    if (skew := times.pop("skew", None)) is not None and frame.skew_ns is None:
        frame.skew_ns = round(skew * 1e9)
    if abs(times.get("age", 0)) >= _CLOCKS_DIFFER:
        del times["age"]
    frame.timings |= {f"mean_{stage}": seconds for stage, seconds in times.items()}
