"""Ground truth, LiDAR and calibration for each frame, from a run's input or a bag's topics."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.transforms import TransformError
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame, Objects, PlacedBoxes, Points
from stereo3d_ros.evaluation.reading.label_files import key_of
from stereo3d_ros.evaluation.reading.messages import TRUTH_NAMES
from stereo3d_ros.evaluation.reading.recording import CalibratedBag
from stereo3d_ros.evaluation.reading.run import EvalOptions, Run
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.messages.type_names import BOXES_TYPE, CLOUD_TYPE, STRING_TYPE
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.sources import StereoFrame, Truth, open_source
from stereo3d_ros.sources.bags import Bag, drive_topics, is_bag
from stereo3d_ros.sources.bags.clouds import LIDAR_NAMES
from stereo3d_ros.sources.bags.cursor import Cursor
from stereo3d_ros.sources.bags.topics import named
from stereo3d_ros.sources.frame import absent

_NODE_TOPICS = tuple(name[1:] for name in TOPICS if name.startswith("~"))


class _Kind(NamedTuple):
    type: str
    names: str  # a regular expression
    flag: str
    read: Callable[[CalibratedBag, Any], Any]


_BOXES = _Kind(BOXES_TYPE, TRUTH_NAMES, "--truth-topic", CalibratedBag.boxes)
_LIDAR = _Kind(CLOUD_TYPE, LIDAR_NAMES, "--lidar-topic", CalibratedBag.points)


@dataclass(frozen=True)
class Reference:
    """The readers are valid until the next reference is asked for."""

    frame: Frame
    name: str | None = None
    rig: StereoRig | None = None
    projection: Floats | None = None
    read_truth: Callable[[], Objects | None] = absent
    read_lidar: Callable[[], Points | None] = absent  # (N, 3), left optical frame
    image: Pixels | None = None  # left, rectified; a bag's are not decoded for scores


def references(
    run: Run, path: str, options: EvalOptions, in_order: Iterable[Frame] | None = None
) -> Iterator[Reference]:
    """One for each frame that `path`, a bag or any other input, has something about.

    `in_order` stands for the run's frames, if they came from `path` and are too many to hold.
    """
    if is_bag(path):
        with Bag(path) as bag:
            yield from _from_bag(run, CalibratedBag(bag, run.camera_frame), options, in_order)
        return
    if in_order is None:
        pairs = input_frames(run, path, options)
    else:
        pairs = _in_step(in_order, path, _settings(run, path, options))
    for frame, pair in pairs:
        truth = partial(_truth_of, pair)
        yield Reference(
            frame, pair.name, pair.rig, pair.label_projection, truth, pair.read_lidar, pair.left
        )


def input_frames(run: Run, path: str, options: EvalOptions) -> Iterator[tuple[Frame, StereoFrame]]:
    """Each frame with its images, matched by name, or by stamp where the frame has no name."""
    settings = _settings(run, path, options)
    waiting: dict[str | int | None, list[Frame]] = {}  # a drive played in a loop repeats its names
    for frame in run.frames:
        key = frame.stamp_ns if frame.name is None else key_of(frame.name)
        waiting.setdefault(key, []).append(frame)
    with open_source(path, **settings) as source, progress(source, "Reading the input") as bar:
        for pair in bar:
            for frame in waiting.pop(key_of(pair.name), []) + waiting.pop(pair.stamp_ns, []):
                yield frame, pair
            if not waiting:
                return


def _in_step(
    frames: Iterable[Frame], path: str, settings: dict[str, Any]
) -> Iterator[tuple[Frame, StereoFrame]]:
    with open_source(path, **settings) as source:
        pairs = iter(source)
        for frame in frames:
            if (pair := next((each for each in pairs if each.name == frame.name), None)) is None:
                raise Stereo3DError(f"{path} no longer has frame {frame.name}. Run it again.")
            yield frame, pair


def _settings(run: Run, path: str, options: EvalOptions) -> dict[str, Any]:
    settings = run.input_options if path == run.input else {}
    if not settings and Path(path).is_dir() and not is_bag(path):
        settings = {"split": options.split}
    # Only the right image is ever corrected, and no score reads it. The file may be gone by now.
    return settings | {"correction": None, "self_calibration": False}


def _truth_of(pair: StereoFrame) -> Objects | None:
    return _objects(pair.read_truth(), pair.rig)


def _objects(truth: Truth | None, rig: StereoRig | None) -> Objects | None:
    if truth is None:
        return None
    if truth.labels is not None:
        return replace(truth.labels, track_ids=truth.track_ids)
    if truth.boxes is None or rig is None or rig.mounting is None:
        return None
    return PlacedBoxes(truth.boxes, rig.mounting, truth.track_ids)


def _from_bag(
    run: Run, recording: CalibratedBag, options: EvalOptions, in_order: Iterable[Frame] | None
) -> Iterator[Reference]:
    rig = recording.calibration.rig if recording.calibration else None
    own = recording.topics(STRING_TYPE)
    has_labels = drive_topics.TRUTH_LABELS in own and not options.truth_topic
    labels = Cursor(partial(_own_truth, recording), tolerance=0)
    boxes = _Topic(run, recording, _BOXES, options.truth_topic, options.tolerance)
    lidar = _Topic(run, recording, _LIDAR, options.lidar_topic, options.tolerance)

    def truth_at(stamp_ns: int) -> Objects | None:
        truth = labels.at(stamp_ns) if has_labels else None
        # KITTI's own rows tell occlusion and unlabelled areas, which plain boxes cannot.
        return _objects(truth, None) if truth and truth.labels is not None else boxes.at(stamp_ns)

    if in_order is None:
        details = recording.frame_details()
        timed: Iterable[tuple[int, Frame]] = _by_stamp(run, details, recording.bag.path)
    else:  # they have the bag's own stamps, names and projections
        details, timed = {}, ((frame.stamp_ns or 0, frame) for frame in in_order)
    for stamp_ns, frame in timed:
        known = details.get(stamp_ns, {})
        readers = partial(truth_at, stamp_ns), partial(lidar.at, stamp_ns)
        yield Reference(frame, known.get("name"), rig, known.get("projection"), *readers)


def _own_truth(recording: CalibratedBag) -> Iterator[tuple[int, Truth]]:
    for _, _, message in recording.bag.messages([drive_topics.TRUTH_LABELS]):
        yield drive_topics.read_truth_message(message)


def _by_stamp(run: Run, details: dict[int, dict[str, Any]], bag: Path) -> list[tuple[int, Frame]]:
    """Each frame with its stamp in the bag, in order. Names lead there where stamps were moved."""
    stamps = {key_of(known["name"]): stamp_ns for stamp_ns, known in details.items()}
    timed = []
    for frame in run.frames:
        stamp_ns = frame.stamp_ns
        if frame.name is not None and stamp_ns not in details:
            stamp_ns = stamps.get(key_of(frame.name), stamp_ns)
        if stamp_ns is not None:
            timed.append((stamp_ns, frame))
    if not timed:
        raise Stereo3DError(
            f"{run.path} has no stamps to find its frames in {bag}. "
            "Score the folder that stereo3d run wrote, or give label files as --truth."
        )
    return sorted(timed, key=lambda entry: entry[0])


class _Topic:
    """True boxes or LiDAR, from the topic that the user named or whose name says what it is."""

    def __init__(
        self, run: Run, recording: CalibratedBag, kind: _Kind, given: str | None, tolerance: float
    ) -> None:
        self._run, self._recording, self._kind = run, recording, kind
        every = recording.topics(kind.type)
        telling = [name for name in every if re.search(kind.names, name.lower())]
        if given:
            telling = [named(given, every, kind.type)]
        self._candidates = telling or [name for name in every if not name.endswith(_NODE_TOPICS)]
        self._cursor = None
        if len(telling) == 1:
            self._cursor = Cursor(partial(recording.stamped, telling[0]), tolerance)

    def at(self, stamp_ns: int) -> Any:
        if self._cursor is None:
            if self._candidates:
                topics = " or ".join(self._candidates)
                self._run.note(f"To score against {topics}, give {self._kind.flag}.")
            return None
        message = self._cursor.at(stamp_ns)
        with suppress(TransformError):
            return None if message is None else self._kind.read(self._recording, message)
        self._run.note(
            f"TF does not always lead from {message.header.frame_id} to "
            f"{self._recording.camera_frame}. Frames where it does not are not scored against it."
        )
        return None
