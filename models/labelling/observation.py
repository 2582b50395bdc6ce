"""The slow pass of `label`: each pair is written, and its 2D boxes are lifted and noted.

The notes are a line a frame, so a run that was killed goes on after its last line.
"""

import math
import threading
from collections import Counter
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from stereo3d_models.labelling.finders import BoxFinder, with_finders
from stereo3d_models.labelling.folder import LabelFolder, LabelledRecording
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import naming, write_file
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.fusion import FusionSettings
from stereo3d_ros.perception.lifting import Boxes2D, Detector2D
from stereo3d_ros.perception.scene import Scene
from stereo3d_ros.perception.step import PerceptionStep
from stereo3d_ros.perception.upside_down import is_upside_down, turned, upright_origin
from stereo3d_ros.sources import Source, StereoFrame

WEAKEST_SCORE = 0.25
"""A 2D box from here up is at least a region to ignore."""
_SHORT, _USUAL_GAP = 200, 0.2  # pairs, s
_JITTER = 0.9  # of a gap is enough, since stamps are not even
_NEAR = 2.0  # m


class Sighting(BaseModel):
    """One 2D box, in the pair as it was written."""

    label: str
    score: float
    region: tuple[float, float, float, float]  # x1, y1, x2, y2 in pixels
    # x y z l w h yaw in the ground frame; None without usable depth
    box: tuple[float, float, float, float, float, float, float] | None = None
    quality: float = 0.0


class Observation(BaseModel):
    """One written pair."""

    index: int  # in its recording
    name: str  # there
    stamp_ns: int
    sequence: str | None
    rig: StereoRig
    pose: list[list[float]] | None  # (4, 4) of the left optical frame, in a fixed one
    sightings: list[Sighting]


def read_observations(folder: LabelFolder, recording: LabelledRecording) -> list[Observation]:
    """Up to the first line that a kill has cut."""
    path, found = _journal(folder, recording), []
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            found.append(Observation.model_validate_json(line))
        except ValidationError:
            break
    return found


class Observer:
    """`every` is the least time between two pairs in seconds; None thins only long recordings."""

    def __init__(
        self,
        folder: LabelFolder,
        detector: Detector,
        detector_2d: Detector2D | None,
        settings: FusionSettings,
        every: float | None,
    ) -> None:
        self._folder, self._detector, self._detector_2d = folder, detector, detector_2d
        self._settings, self._every = settings, every

    def __call__(self, source: Source, recording: LabelledRecording, stop: threading.Event) -> None:
        """Write what the folder still lacks of this recording."""
        done = {each.index: each for each in read_observations(self._folder, recording)}
        path = _journal(self._folder, recording)
        write_file(path, "".join(each.model_dump_json() + "\n" for each in done.values()))
        gap = _USUAL_GAP * (len(source) > _SHORT) if self._every is None else self._every
        step, left_out, last = PerceptionStep(self._detector), Counter[str](), None
        self._detector.reset()
        title = Path(recording.input).name
        with naming(path), path.open("a", 1, "utf-8") as file, progress(source, title) as frames:
            work = with_finders(frames, self._detector_2d, self._settings, source.warn)
            for index, (frame, find) in enumerate(work):
                if stop.is_set():
                    return
                if index in done:
                    last = done[index]
                    if last.stamp_ns != frame.stamp_ns:
                        raise Stereo3DError(
                            f"{source.name} has changed since it was labelled. Give another --out."
                        )
                elif _seconds_since(last, frame) < gap * _JITTER:
                    left_out["closer than --every"] += 1
                elif isinstance(seen := self._observe(frame, index, recording, step, find), str):
                    left_out[seen] += 1
                else:
                    file.write((last := seen).model_dump_json() + "\n")
        recording.read, recording.left_out = len(source), dict(left_out + source.drops)
        recording.written = len(read_observations(self._folder, recording))

    def _observe(
        self,
        frame: StereoFrame,
        index: int,
        recording: LabelledRecording,
        step: PerceptionStep,
        find: BoxFinder | None,
    ) -> Observation | str:
        """Write the pair, or say why not."""
        found = find() if find else None
        if find and found is None:
            return "with no 2D boxes of their stamp"
        scene = step.detect(frame).scene
        if scene.blind:
            return "blind"
        if find and scene.mounting_source == "assumed":
            return "without ground in view (give --camera-height)"
        left, right, pose = frame.left, frame.right, frame.fixed_from_optical
        rig = frame.rig.with_mounting(scene.rig.mounting)
        sightings = [] if found is None else self._sightings(scene, found)
        if is_upside_down(rig):
            sightings = [_upright(each, rig) for each in sightings]
            if pose is not None:
                pose = pose @ [[-1, 0, 0, rig.baseline], [0, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
            left, right, rig = turned(left, right, rig)
        self._folder.write_pair(recording.frame_name(index), left, right, rig)
        return Observation(
            index=index,
            name=frame.name,
            stamp_ns=frame.stamp_ns,
            sequence=frame.sequence,
            rig=rig,
            pose=None if pose is None else pose.tolist(),
            sightings=sightings,
        )

    def _sightings(self, scene: Scene, found: Boxes2D) -> list[Sighting]:
        regions = found.boxes.clip(0, (scene.rig.width - 1, scene.rig.height - 1) * 2)
        is_kept = (found.scores >= WEAKEST_SCORE) & (regions[:, 2:] > regions[:, :2]).all(1)
        is_kept &= np.isfinite(found.scores)
        boxes, labels, scores = (column[is_kept] for column in found)
        names = self._settings.sizes.names(labels.tolist())
        rows = zip(names, scores.tolist(), regions[is_kept].tolist(), strict=True)
        sightings = [Sighting(label=a, score=b, region=c) for a, b, c in rows]
        lifted = scene.lift(boxes, labels, scores, sizes=self._settings.sizes)
        for at, box, quality in zip(lifted.indices, lifted.to_array(), lifted.quality, strict=True):
            sightings[at].box, sightings[at].quality = tuple(box.tolist()), float(quality)
        return sightings


def _journal(folder: LabelFolder, recording: LabelledRecording) -> Path:
    return folder.root / f"sightings/{recording.number:03d}.jsonl"


def _seconds_since(last: Observation | None, frame: StereoFrame) -> float:
    if last is None or frame.sequence is None or frame.sequence != last.sequence:
        return math.inf
    return abs(frame.stamp_ns - last.stamp_ns) / 1e9


def _upright(sighting: Sighting, rig: StereoRig) -> Sighting:
    """In the `turned` pair, whose left image is the right lens's."""
    x1, y1, x2, y2 = np.subtract((rig.width - 1, rig.height - 1) * 2, sighting.region).tolist()
    depths, box = (math.inf, _NEAR), sighting.box
    if box is not None:
        x, y, _ = (box[:3] - upright_origin(rig)).tolist()
        depths, box = (max(x, 0.1), max(x, 0.1)), (x, y, *box[2:])
    least, most = (rig.fx * rig.baseline / depth + rig.disparity_offset for depth in depths)
    return sighting.model_copy(update={"box": box, "region": (x2 + least, y2, x1 + most, y1)})
