"""A source through the perception step into a results folder.

Three threads overlap: one reads the next frames, this one detects, and one tracks and writes.
"""

import logging
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime, timezone
from itertools import chain
from pathlib import Path

from stereo3d_ros.backends import BackendAdapter
from stereo3d_ros.files import draft_folder, naming
from stereo3d_ros.outputs.folder import ResultsFolder
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.outputs.results import DETECTIONS_FILE, RUN_FILE, RunInfo
from stereo3d_ros.outputs.writers import OUTPUTS, DetectionsWriter
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.fusion import SUBJECT, Fusion
from stereo3d_ros.perception.step import FrameResult, PerceptionStep
from stereo3d_ros.sources import StereoFrame
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.read_ahead import read_ahead

_log = logging.getLogger(__name__)
_WRITES_IN_FLIGHT = 3
_ROOM_FOR_RECORD = 1 << 16  # bytes


def replay(
    source: Source,
    detector: Detector,
    folder: Path,
    *,
    save: Collection[str] = (),
    overwrite: bool = False,
    weak_score: float | None = None,
    stop: threading.Event | None = None,
    info: RunInfo | None = None,
    fusion: Fusion | None = None,
) -> RunInfo:
    """Write detections.jsonl, run.json and the OUTPUTS named in `save`.

    Boxes from `weak_score` up to the detector's threshold are kept apart, for AP. Setting `stop`
    ends the replay after the frame at hand. `info` may hold what only the caller knows.
    The caller holds the folder's lock.
    """
    target = ResultsFolder.check(folder, save, overwrite, source.name)
    info = _describe(info or RunInfo(), source, detector, save)
    step, blind = PerceptionStep(detector, weak_score), Counter[str]()
    fusion, unfused = fusion or Fusion(), Counter[str]()
    start = time.perf_counter()
    with read_ahead(map(step.prepare, source), stop) as frames:
        found = _fuse(_detect(frames, step, blind, source.warn), fusion, unfused)
        # Earlier results go only once the input and the model have been seen to work.
        if (first := next(found, None)) is None:
            return replace(info, status="interrupted")
        target.files_of(first.frame.name)
        target.clear()
        with _on_record(info, folder):
            try:
                _record(chain([first], found), step, target, info)
                info.status = "interrupted" if stop and stop.is_set() else "complete"
            except BaseException as error:
                info.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                raise
            finally:
                info.seconds = time.perf_counter() - start
                info.drops, info.warnings = dict(source.drops), list(source.warnings)
                info.boxes_2d = dict(fusion.counts) if fusion.counts["received"] else {}
                of_all = f"of {info.frames} frames"
                texts = [
                    f"Nothing could be seen in {n} {of_all}: {why}." for why, n in blind.items()
                ]
                for text in texts + [f"In {n} {of_all}: {why}" for why, n in unfused.items()]:
                    info.warnings.append(text)
                    _log.warning("%s", text)
    return info


@contextmanager
def _on_record(info: RunInfo, folder: Path) -> Iterator[None]:
    """Write run.json before and after the block. Room is kept for that, in case the disk fills."""
    path = folder / RUN_FILE
    with draft_folder(folder) as drafts:
        last = drafts / RUN_FILE
        with naming(path):
            last.write_bytes(os.urandom(_ROOM_FOR_RECORD))  # zeros may take no room
        info.write(folder)
        try:
            yield
        finally:
            with naming(path), last.open("r+b") as file:
                file.write(info.to_json().encode())
                file.truncate()
                os.fsync(file.fileno())
            last.replace(path)


def _detect(
    frames: Iterable[tuple[StereoFrame, float]],
    step: PerceptionStep,
    blind: Counter[str],
    warn: Callable[[str], None],
) -> Iterator[FrameResult]:
    """Each frame's result, still untracked. It counts the `blind` ones by their reason."""
    untold = {"lens", "footprint"}  # each once, since a text's figures change
    for frame, decode_seconds in frames:
        result = step.detect(frame)
        if result.scene.blind:
            blind[result.scene.blind] += 1
        for subject in sorted(untold & result.scene_problems.keys()):
            untold.remove(subject)
            warn(result.scene_problems[subject].text)
        yield replace(result, timings={"decode": decode_seconds, **result.timings})


def _fuse(
    found: Iterable[FrameResult], fusion: Fusion, problems: Counter[str]
) -> Iterator[FrameResult]:
    """The same with any 2D detector's boxes. It counts the `problems` with those by their text."""
    for result in map(fusion, found):
        if problem := result.scene_problems.get(SUBJECT):
            problems[problem.text] += 1
        yield result


def _describe(info: RunInfo, source: Source, detector: Detector, save: Collection[str]) -> RunInfo:
    return replace(
        info,
        input=source.name,
        input_kind=source.kind,
        input_options=source.options.to_json(),
        model=info.model or detector.spec.name,
        licence=detector.spec.terms,
        backend=detector.backend.name,
        device=detector.backend.device,
        precision=BackendAdapter(detector.backend).precision or "",
        voxel=detector.voxel,
        score_threshold=detector.score_threshold,
        started=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        saved=list(save),
        expected_frames=len(source),
    )


def _record(
    found: Iterable[FrameResult], step: PerceptionStep, folder: ResultsFolder, info: RunInfo
) -> None:
    """Track each result and hand it to every writer, on a thread that has ended when they close."""

    def add(result: FrameResult, before: Future[None] | None) -> None:
        if before:
            before.result()  # no frame follows one that failed
        result = step.track(result)
        new_files = [file for file in folder.files_of(result.frame.name) if not file.exists()]
        try:
            lines.write(result)  # first, so that not even a kill leaves a file off the record
            for writer in writers:
                writer.write(result)
        except BaseException:
            for file in new_files:
                file.unlink(missing_ok=True)
            lines.take_back()
            raise
        info.frames += 1
        if result.frame.drift:
            info.drift = result.frame.drift.values()

    with ExitStack() as stack:
        lines = stack.enter_context(closing(DetectionsWriter(folder.path / DETECTIONS_FILE)))
        outputs = [OUTPUTS[name] for name in info.saved if name in OUTPUTS]
        writers = [stack.enter_context(closing(output.open(folder.path))) for output in outputs]
        thread = stack.enter_context(ThreadPoolExecutor(1, "write"))
        writes: deque[Future[None]] = deque()
        for result in stack.enter_context(progress(found, total=info.expected_frames)):
            writes.append(thread.submit(add, result, writes[-1] if writes else None))
            if len(writes) > _WRITES_IN_FLIGHT:
                writes.popleft().result()
        for write in writes:
            write.result()
