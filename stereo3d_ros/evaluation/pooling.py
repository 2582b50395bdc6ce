"""The scores of many recordings, pooled over their frames, and a few figures for each."""

import hashlib
import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError, explained
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics, percent
from stereo3d_ros.evaluation.metrics.match_result import MatchResult
from stereo3d_ros.evaluation.metrics.obstacles import ObstacleScore
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.evaluation.reading import EvalOptions, Run
from stereo3d_ros.evaluation.reading.batch_folder import options_for, read_recording, survey
from stereo3d_ros.evaluation.scorecard import Scorecard
from stereo3d_ros.evaluation.scorer import ClassCensus, Scorer
from stereo3d_ros.geometry import GeometryError
from stereo3d_ros.outputs.progress import no_progress, progress
from stereo3d_ros.outputs.results import DETECTIONS_FILE, RunInfo
from stereo3d_ros.sources.frame import absent
from stereo3d_ros.text import printable

_TRACK_FAULTS, _TRACKED_BOXES = ("short tracks", "dropouts", "flips"), ("tracks", "steps")
_SHOWN_NOTES = 10

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KeptFrames:
    """One recording's frames, with their labels alone, read from the tally at each pass."""

    tally: Tally
    name: str

    def __iter__(self) -> Iterator[Frame]:
        return self.tally.kept(("frames", self.name))

    def add(self, frame: Frame) -> None:
        light = replace(frame, objects=frame.found, true_objects=frame.truth, read_occupancy=absent)
        light.rig = light.projection = None
        self.tally.keep(("frames", self.name), light, frame.title)

    def titled(self, title: str) -> Frame | None:
        return next(self.tally.kept(("frames", self.name), title), None)


@dataclass(frozen=True)
class PooledRuns:
    """Each of the dicts is by a recording's name."""

    card: Scorecard
    classes: list[str]
    recordings: dict[str, Metrics]
    failed: dict[str, str]  # why
    frames: dict[str, KeptFrames]


@dataclass
class _PoolMember:
    """What is known of a recording once its frames have been read."""

    info: RunInfo
    run: Run
    frames: KeptFrames
    obstacles: ObstacleScore
    titles: bytes = b""  # their digest
    boxes: Counter[str] = field(default_factory=Counter)
    box_errors: float = 0.0

    def observe(self, _: Frame, matched: MatchResult) -> None:
        missed, false = int(matched.missed.sum()), int(matched.false.sum())
        self.boxes.update(frames=1, hits=len(matched.hits[0]), missed=missed, false=false)
        self.box_errors += matched.box_errors


@contextmanager
def pool(
    folder: Path,
    options: EvalOptions,
    leave_out: Collection[str] = (),
    expected: Collection[str] = (),
) -> Iterator[PooledRuns]:
    """Score the complete recordings in `folder`. Their frames can be read until the block ends."""
    complete, failed = survey(folder)
    wanted = {name: options_for(name, options) for name in complete if name not in leave_out}
    if options.truth and wanted and not any(each.truth for each in wanted.values()):
        raise Stereo3DError(
            f"{options.truth} has nothing that is named as a recording, such as {min(wanted)}."
        )
    with Tally() as tally:
        census, readings = ClassCensus(expected), {}
        total = 2 * sum(complete[name].frames for name in wanted)
        with progress(total=total, title="Scoring", unit=None) as bar, no_progress():
            for name, own in wanted.items():
                try:
                    readings[name], classes = _read(folder / name, complete[name], own, tally)
                    census += classes
                except (Stereo3DError, GeometryError, OSError) as error:
                    failed[name] = explained(error)
                bar.update(complete[name].frames)
            if not readings:
                name, why = next(iter(failed.items()), ("", "It holds none."))
                raise Stereo3DError(f"No recording in {folder} can be scored. {name}: {why}")
            scorer, recordings = Scorer(tally, census), {}
            for name, reading in readings.items():
                recordings[name] = _score(reading, scorer, tally)
                bar.update(reading.info.frames)
        metrics, _, notes = scorer.finish()
        notes = [*_failure_note(failed), *_mixture_note(readings), *notes, *_own_notes(readings)]
        for note in notes:
            _log.warning("%s", printable(note))
        digest = hashlib.sha256(b"".join(each.titles for each in readings.values())).hexdigest()
        card = Scorecard(_about(folder, readings, options), digest[:16], notes, metrics)
        frames = {name: each.frames for name, each in readings.items()}
        yield PooledRuns(card, scorer.classes, recordings, failed, frames)


def _read(
    path: Path, info: RunInfo, options: EvalOptions, tally: Tally
) -> tuple[_PoolMember, ClassCensus]:
    """All that can fail. It adds to no score, so a recording counts whole or not at all."""
    obstacles, census, kept = ObstacleScore(), ClassCensus(), KeptFrames(tally, path.name)
    run, frames = read_recording(path, options, obstacles)
    titles, count = hashlib.sha256(ascii(path.name).encode()), 0
    for frame in frames:
        census.add(frame)
        kept.add(frame)
        titles.update(ascii(frame.title).encode())
        count += 1
    if count != info.frames or not count:
        raise Stereo3DError(
            f"{path / DETECTIONS_FILE} has {count} of its {info.frames} frames. Run it again."
        )
    return _PoolMember(info, run, kept, obstacles, titles.digest()), census


def _score(reading: _PoolMember, scorer: Scorer, tally: Tally) -> Metrics:
    """Add the recording to the pool, and give its own figures."""
    before = {key: tally.sums[key] for key in (*_TRACK_FAULTS, *_TRACKED_BOXES)}
    scorer.add(reading.run, reading.frames, reading.obstacles, reading.observe)
    faults, tracked = (
        sum(tally.sums[key] - before[key] for key in keys)
        for keys in (_TRACK_FAULTS, _TRACKED_BOXES)
    )
    boxes, info = reading.boxes, reading.info
    drifts = [info.drift.get(key) for key in ("row_drift_px", "disparity_drift_px")]
    return {
        "input": info.input,
        "frames": info.frames,
        "frames_with_truth": boxes["frames"],
        "box_errors": reading.box_errors / boxes["frames"] if boxes["frames"] else None,
        "recall": percent(boxes["hits"], boxes["hits"] + boxes["missed"]),
        "precision": percent(boxes["hits"], boxes["hits"] + boxes["false"]),
        "obstacle_f_score": reading.obstacles.f_score if reading.obstacles.true else None,
        "blind_percent": percent(reading.run.counts["blind_frames"], info.frames),
        "drift_px": max((abs(each) for each in drifts if each is not None), default=None),
        "unstable_percent": percent(faults, tracked),
        "notes": reading.run.notes,
    }


def _about(folder: Path, readings: dict[str, _PoolMember], options: EvalOptions) -> dict[str, str]:
    values: dict[str, dict[str, None]] = {}
    for reading in readings.values():
        for key, value in reading.run.about.items():
            values.setdefault(key, {})[value] = None
    about = {"results": str(folder), "recordings": str(len(readings))}
    about |= {"truth": options.truth} if options.truth else {}
    return about | {key: "; ".join(each) for key, each in values.items()}


def _failure_note(failed: dict[str, str]) -> list[str]:
    text = f"These recordings failed or are unfinished, and are not scored: {', '.join(failed)}."
    return [text] if failed else []


def _mixture_note(readings: dict[str, _PoolMember]) -> list[str]:
    kinds = {
        (each.info.model, each.info.voxel, each.info.score_threshold)
        if not each.info.fingerprint
        else each.info.fingerprint.get("options"): name
        for name, each in readings.items()
    }
    first, *others = kinds.values()
    text = "The recordings were run with different models or options, as were {} and {}."
    return [text.format(first, others[0])] if others else []


def _own_notes(readings: dict[str, _PoolMember]) -> list[str]:
    """The commonest of the recordings' notes, each once."""
    holders: dict[str, list[str]] = {}
    for name, reading in readings.items():
        for note in reading.run.notes:
            holders.setdefault(note, []).append(name)
    notes = []
    for note, (first, *others) in sorted(holders.items(), key=lambda item: -len(item[1])):
        notes.append(f"{first}{f' and {len(others)} more' if others else ''}: {note}")
    if (more := len(notes) - _SHOWN_NOTES) > 1:
        notes[_SHOWN_NOTES:] = [f"{more} more notes on single recordings are in eval's --json."]
    return notes
