"""Making room for a replay's results. Only what run.json and detections.jsonl list is removed."""

import json
import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import clear_drafts, is_marked, remove_if_empty
from stereo3d_ros.outputs.results import (
    DETECTIONS_FILE,
    REPORT_FILE,
    REPORT_MARK,
    RUN_FILE,
    RunInfo,
)
from stereo3d_ros.outputs.writers import OUTPUTS
from stereo3d_ros.sources.bags.files import own_files
from stereo3d_ros.text import read_json_lines

FILE_NAMES = {name: output.name for name, output in OUTPUTS.items()} | {"report": REPORT_FILE}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ResultsFolder:
    """A folder that is about to get results."""

    path: Path
    saved: Collection[str]
    earlier: list[Path]  # what has to go first, with the records last
    foreign: set[Path]  # the user's own files, in the folders that get a file for each frame

    @classmethod
    def check(
        cls, path: Path, saved: Collection[str], overwrite: bool, source: str
    ) -> "ResultsFolder":
        """Raises unless `saved` can be written without the loss of any other file."""
        if path.exists() and not path.is_dir():
            raise Stereo3DError(f"{path} is a file. Give --out a folder.")
        if (path / RUN_FILE).exists() and not overwrite:
            raise Stereo3DError(
                f"{path} holds earlier results. Give another --out, or add --overwrite."
            )
        earlier = list(recorded_files(path)) if (path / RUN_FILE).exists() else []
        if earlier and "report" in saved and is_marked(path / REPORT_FILE, REPORT_MARK):
            earlier.insert(0, path / REPORT_FILE)  # as `stereo3d report --overwrite` would
        origin, listed = Path(source).resolve(), set(earlier)
        touched = listed | {file.parent for file in earlier}
        for output in touched & {path / name for name in FILE_NAMES.values()}:
            if origin.is_relative_to(output.resolve()):
                raise Stereo3DError(
                    f"Overwriting {path} would remove the input. Give another --out."
                )

        foreign: set[Path] = set()
        by_frame = {output.name for output in OUTPUTS.values() if output.suffix}
        for name in (DETECTIONS_FILE, *(FILE_NAMES[name] for name in saved)):
            others = set(_present(path / name)) - listed
            if earlier and name in by_frame and (path / name).is_dir():
                foreign |= others
            elif others:
                raise _in_the_way(min(others))
        return cls(path, saved, earlier, foreign)

    def files_of(self, frame: str) -> list[Path]:
        """Those that this frame gets. Raises if one of them is the user's own."""
        files = list(frame_files(self.path, self.saved, frame))
        for file in self.foreign.intersection(files):
            raise _in_the_way(file)
        return files

    def clear(self) -> None:
        """Remove the earlier results."""
        for file in self.earlier:
            file.unlink(missing_ok=True)
        for output in OUTPUTS.values() if self.earlier else ():
            clear_drafts(self.path / output.name)
            remove_if_empty(self.path / output.name)
        if self.earlier and is_marked(self.path / REPORT_FILE, REPORT_MARK):
            _log.warning("%s describes the earlier results, and is kept.", self.path / REPORT_FILE)


def frame_files(folder: Path, saved: Collection[str], frame: str) -> Iterator[Path]:
    for name, output in OUTPUTS.items():
        if name in saved and output.suffix:
            yield folder / output.name / f"{frame}{output.suffix}"


def recorded_files(folder: Path) -> Iterator[Path]:
    """The files that the run in `folder` says it wrote, and then the two that say so."""
    saved = RunInfo.read(folder).saved
    for frame in _recorded_frames(folder):
        yield from frame_files(folder, saved, frame)
    for name, output in OUTPUTS.items():
        path = folder / output.name
        if name in saved and not output.suffix:
            yield from own_files(path) if path.is_dir() else [path]
    if "report" in saved and is_marked(folder / REPORT_FILE, REPORT_MARK):
        yield folder / REPORT_FILE
    yield from (folder / DETECTIONS_FILE, folder / RUN_FILE)


def is_whole(folder: Path, info: RunInfo) -> bool:
    """Whether the run ended, and all that it wrote is still there."""
    if info.status != "complete":
        return False
    frames = list(_recorded_frames(folder))
    files = [folder / FILE_NAMES.get(name, name) for name in info.saved]
    files += [file for frame in frames for file in frame_files(folder, info.saved, frame)]
    if len(frames) != info.frames or not all(file.exists() for file in files):
        return False
    return "bag" not in info.saved or bool(own_files(folder / FILE_NAMES["bag"])[:-1])


def _recorded_frames(folder: Path) -> Iterator[str]:
    path = folder / DETECTIONS_FILE
    for line in read_json_lines(path) if path.is_file() else ():
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            if "/" not in (name := str(json.loads(line)["frame"])):
                yield name


def _present(path: Path) -> list[Path]:
    if path.is_dir():
        clear_drafts(path)
        return list(path.iterdir())
    return [path] if path.exists() else []


def _in_the_way(path: Path) -> Stereo3DError:
    return Stereo3DError(
        f"{path} exists, and no {RUN_FILE} says that stereo3d wrote it. "
        "Move it away, or give another --out."
    )
