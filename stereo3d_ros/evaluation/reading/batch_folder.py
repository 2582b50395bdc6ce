"""A folder with the results of many recordings: which are complete, and the frames of each."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError, explained
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.obstacles import ObstacleScore
from stereo3d_ros.evaluation.reading.label_files import find_label_files
from stereo3d_ros.evaluation.reading.results_folder import open_results_folder
from stereo3d_ros.evaluation.reading.run import EvalOptions, Run
from stereo3d_ros.evaluation.reading.truth import add_truth, with_own_truth
from stereo3d_ros.outputs.batch_record import BATCH_FILE, INDEX_FILE, BatchEntry, read_batch
from stereo3d_ros.outputs.results import RUN_FILE, RunInfo, is_results
from stereo3d_ros.sources.bags import is_bag
from stereo3d_ros.sources.names import natural_order

_SUFFIXES = ("", ".txt", ".mcap", ".db3", ".bag")


def batch_folder(path: Path) -> Path | None:
    """The folder, if `path` is one of several recordings' results, its record or its index."""
    folder = path.parent if path.name in (BATCH_FILE, INDEX_FILE) and path.is_file() else path
    if (folder / BATCH_FILE).is_file():
        return folder
    if not folder.is_dir() or is_results(folder) or is_bag(folder) or find_label_files(folder):
        return None
    return folder if _runs_in(folder) else None


def survey(folder: Path) -> tuple[dict[str, RunInfo], dict[str, str]]:
    """By name: the complete runs, and why each of the others is not."""
    entries = read_batch(folder) or dict.fromkeys(_runs_in(folder), BatchEntry(""))
    complete, failed = {}, {}
    for name in sorted(entries, key=natural_order):
        try:
            complete[name] = _complete_run(folder / name, entries[name])
        except (Stereo3DError, OSError) as error:
            failed[name] = explained(error)
    return complete, failed


def options_for(name: str, options: EvalOptions) -> EvalOptions:
    """--truth and --input are folders here, with each recording's own under its name."""
    if options.split:
        raise Stereo3DError("--split names one recording's frames. Score that recording alone.")
    chosen: dict[str, str | None] = {}
    for flag in ("truth", "input"):
        if (root := getattr(options, flag)) is None:
            continue
        if not Path(root).is_dir():
            raise Stereo3DError(
                f"{root} is no folder. For many recordings, give --{flag} a folder that has each "
                "one's under its name."
            )
        found = (path for suffix in _SUFFIXES if (path := Path(root, name + suffix)).exists())
        chosen[flag] = next(map(str, found), None)
    return replace(options, **chosen)  # type: ignore[arg-type]


def read_recording(
    path: Path, options: EvalOptions, obstacles: ObstacleScore
) -> tuple[Run, Iterator[Frame]]:
    """Its frames with their truth, one at a time. `obstacles` and the Run fill as they pass."""
    run, frames = open_results_folder(path)
    run.is_quiet = True
    if options.score_threshold is not None:
        run.about["score threshold"] = f"{options.score_threshold:g}"
        frames = (replace(frame, score_threshold=options.score_threshold) for frame in frames)
    if options.truth is None:
        return run, with_own_truth(run, frames, options, obstacles)
    run.frames = list(frames)  # label files are matched against all the names at once
    if run.frames:
        obstacles += add_truth(run, options)
    frames, run.frames = iter(run.frames), []
    return run, frames


def _runs_in(folder: Path) -> list[str]:
    """Each once, and by its own name if a link such as `latest` leads to it as well."""
    runs = (each for each in sorted(folder.iterdir()) if (each / RUN_FILE).is_file())
    links_first = sorted(runs, key=Path.is_symlink, reverse=True)
    return list({each.resolve(): each.name for each in links_first}.values())


def _complete_run(folder: Path, entry: BatchEntry) -> RunInfo:
    info = RunInfo.read(folder) if (folder / RUN_FILE).is_file() else None
    if info and entry.fingerprint and info.fingerprint != entry.fingerprint:
        info = None  # what an earlier command left, which this one has not replaced
    if info and info.status == "complete":
        return info
    state = f"did not finish ({info.status})" if info else "has not been run"
    raise Stereo3DError(entry.error or f"It {state}. Give the same stereo3d run again.")
