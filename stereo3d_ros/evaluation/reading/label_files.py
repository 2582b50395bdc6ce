"""KITTI's label files, as results or as truth: a folder of frames, or one tracking file."""

import re
from collections.abc import Iterator
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.rules import DIFFICULTIES
from stereo3d_ros.evaluation.reading.run import Run
from stereo3d_ros.sources.kitti import KittiLabels, read_labels, read_tracking_labels
from stereo3d_ros.sources.names import natural_order

_FOLDERS = ("label_2", "training/label_2", "labels", "data", ".")
_MAX_SEQUENCE = 1_000_000  # frames


def key_of(name: str) -> str:
    """What two spellings of a frame's name share, such as 000007 and 7."""
    return name.lower().lstrip("0")


def find_label_files(folder: Path) -> dict[str, Path]:
    """The text files in a folder, or in its usual subfolder for labels, by `key_of`."""
    for each in (folder / name for name in _FOLDERS):
        files = [file for file in each.glob("*.[tT][xX][tT]") if not file.name.startswith(".")]
        if files:
            files.sort(key=lambda file: natural_order(file.stem))
            return {key_of(file.stem): file for file in files}
    return {}


def read_label_results(path: Path, names: list[str] | None) -> Run:
    """A folder's result files, or those of them in `names`, or a tracking file's frames."""
    if path.is_file():
        frames = list(_sequence(path))
    else:
        files = find_label_files(path)
        if names is not None:
            files = {key: files[key] for key in map(key_of, names) if key in files}
        frames = [Frame(file.stem, read_labels(file)) for file in files.values()]
    run = Run(path, frames)
    filled = [frame.found for frame in frames if len(frame.found)]
    if any(labels.scores is None for labels in filled):
        run.note("Some results have no score, and count as certain. Is this the truth instead?")
    if filled and all(DIFFICULTIES["hard"].too_small(labels).all() for labels in filled):
        run.note("No result's image box is 25 pixels high, so KITTI's AP ignores them all.")
    return run


def _sequence(path: Path) -> Iterator[Frame]:
    tracks = read_tracking_labels(path)
    if tracks and not 0 <= min(tracks) <= max(tracks) < _MAX_SEQUENCE:
        raise Stereo3DError(f"{path}: frame numbers must be from 0 to {_MAX_SEQUENCE - 1}.")
    for number in range(max(tracks, default=-1) + 1):
        yield Frame(f"{number:06}", tracks.get(number, KittiLabels.no_tracks()), sequence="")


def add_folder_truth(run: Run, folder: Path, files: dict[str, Path], partial: bool) -> None:
    """Give each frame the label file of its name. Unless `partial`, every frame must have one."""
    lacking = [frame.title for frame in run.frames if key_of(frame.title) not in files]
    if len(lacking) == len(run.frames) or (lacking and not partial):
        more = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
        raise Stereo3DError(
            f"{folder} has no label file for frame {lacking[0]}{more}. "
            "Check --truth, or name the frames to score with --split."
        )
    for frame in run.frames:
        if file := files.get(key_of(frame.title)):
            frame.true_objects = read_labels(file)


def add_tracking_truth(run: Run, path: Path) -> None:
    """Frames take the rows of the number that ends their name, or else of their place."""
    tracks = read_tracking_labels(path)
    if len({frame.sequence for frame in run.frames}) > 1:
        raise Stereo3DError(f"{path} is one sequence, but {run.path} holds several. Run just one.")
    endings = [re.search(r"\d{1,9}$", frame.name or "") for frame in run.frames]
    numbers = [int(ending[0]) for ending in endings if ending]
    last = max(tracks, default=0)
    if len(numbers) < len(run.frames) or min(numbers) > last:
        numbers = list(range(len(run.frames)))
        run.note(f"The frames' names are not the numbers in {path.name}: they count from 0.")
    if run.path.is_file() and run.frames[0].stamp_ns is None:
        # A tracking file has no line for a frame with no results, and so may end early.
        numbers += range(max(numbers) + 1, min(last + 1, _MAX_SEQUENCE))
        run.frames += [
            Frame(f"{n:06}", KittiLabels.no_tracks(), sequence="")
            for n in numbers[len(run.frames) :]
        ]
    for frame, number in zip(run.frames, numbers, strict=True):
        frame.true_objects = tracks.get(number, KittiLabels.no_tracks())
