"""Results and truth of every kind, brought together frame by frame."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.reading.bag_results import read_bag_results
from stereo3d_ros.evaluation.reading.label_files import key_of, read_label_results
from stereo3d_ros.evaluation.reading.results_folder import read_results_folder
from stereo3d_ros.evaluation.reading.run import EvalOptions, Run
from stereo3d_ros.outputs.results import (
    DETECTIONS_FILE,
    REPORT_FILE,
    RUN_FILE,
    is_results,
    read_results,
)
from stereo3d_ros.sources.bags import Bag, is_bag
from stereo3d_ros.sources.kitti import KittiLabels, find_split, read_split

__all__ = ["EvalOptions", "Run", "open_run"]


@contextmanager
def open_run(path: Path, options: EvalOptions) -> Iterator[Run]:
    """A folder of `stereo3d run`, a bag, a folder of result files, or a tracking file."""
    if not path.exists():
        raise Stereo3DError(f"{path} does not exist. Give a folder of results, or a bag.")
    if path.name in (DETECTIONS_FILE, RUN_FILE) or (
        path.name == REPORT_FILE and is_results(path.parent)
    ):
        path = read_results(path.parent).folder
    with ExitStack() as stack:
        if is_results(path):
            run = read_results_folder(path)
            _keep_to_split(run, _split_names(run.input, options))
        elif is_bag(path):
            run = read_bag_results(stack.enter_context(Bag(path)), options)
        else:
            names = _split_names(None, options)
            run = read_label_results(path, names)
            _keep_to_split(run, names)
        if not run.frames:
            raise Stereo3DError(
                f"{path} holds no results. Give the --out of stereo3d run, or a bag."
            )
        if options.score_threshold is not None:
            run.about["score threshold"] = f"{options.score_threshold:g}"
            for frame in run.frames:
                frame.score_threshold = options.score_threshold
        yield run


def _split_names(own_input: str | None, options: EvalOptions) -> list[str] | None:
    if options.split is None:
        return None
    root = Path(options.input or options.truth or own_input or ".")
    return read_split(find_split(root.parent if root.name == "label_2" else root, options.split))


def _keep_to_split(run: Run, names: list[str] | None) -> None:
    """The split says which frames had to be answered, so one with no results found nothing."""
    if names is None:
        return
    wanted = {key_of(name): name for name in names}
    run.frames = [frame for frame in run.frames if wanted.pop(key_of(frame.title), None)]
    if wanted and not run.frames:
        raise Stereo3DError(f"{run.path} has results for none of the split's frames. Check both.")
    if wanted:
        run.note(
            f"{len(wanted)} of the split's {len(names)} frames have no results, such as "
            f"{next(iter(wanted.values()))}. They count as frames in which nothing was found."
        )
        run.frames += [Frame(name, KittiLabels.empty()) for name in wanted.values()]
