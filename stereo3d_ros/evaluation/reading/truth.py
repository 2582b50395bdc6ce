"""Ground truth: where a run's is, and adding it to the frames."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame, PlacedBoxes
from stereo3d_ros.evaluation.metrics.obstacles import ObstacleScore
from stereo3d_ros.evaluation.reading import label_files
from stereo3d_ros.evaluation.reading.references import Reference, references
from stereo3d_ros.evaluation.reading.run import EvalOptions, Run
from stereo3d_ros.sources.bags import is_bag
from stereo3d_ros.sources.registry import input_exists

Observer = Callable[[Run, Reference], None]


def add_truth(run: Run, options: EvalOptions, observe: Observer | None = None) -> ObstacleScore:
    """Give the frames their true boxes. LiDAR is too large to keep, so it is scored on the way."""
    given = Path(options.truth) if options.truth else None
    is_labels = not any(isinstance(frame.objects, PlacedBoxes) for frame in run.frames)
    if is_labels and not (given or options.input or run.path.is_file()):
        raise Stereo3DError(f"{run.path} holds only boxes. Give --truth to score them against.")
    if given and not input_exists(str(given)):
        raise Stereo3DError(f"{given} does not exist. Give --truth label files, a bag or an input.")
    files = _label_files(run, given) if given and given.is_dir() else {}
    is_tracks = given is not None and given.is_file() and not is_bag(given)
    in_files = bool(files) or is_tracks
    recorded = options.truth if given and not in_files else None
    run.input = _find_input(run, options, recorded, files)

    obstacles = ObstacleScore()
    has_cameras = all(frame.rig and frame.name for frame in run.frames)
    if run.input and (run.has_occupancy or not in_files or not (has_cameras or is_labels)):
        take_truth = recorded in (None, run.input) and not in_files
        _consult(run, run.input, options, obstacles, take_truth, observe)
    if recorded and recorded != run.input:
        _consult(run, recorded, options, None if obstacles.frames else obstacles, True, None)

    if given and files:
        _add_label_files(run, given, files, options)
    elif given and is_tracks:
        label_files.add_tracking_truth(run, given)
    _check(run, options, obstacles)
    return obstacles


def with_own_truth(
    run: Run, frames: Iterator[Frame], options: EvalOptions, obstacles: ObstacleScore
) -> Iterator[Frame]:
    """As `add_truth` with no --truth, for a results folder's frames one at a time."""
    first = next(frames, None)  # which tells the camera's frame
    run.input = _find_input(run, options, None, {})
    frames = chain([first] if first else [], frames)
    if run.input is None:
        yield from frames
        return
    labelled = count = 0
    for reference in references(run, run.input, options, frames):
        frame = reference.frame
        frame.true_objects = reference.read_truth()
        if run.has_occupancy:
            _score_obstacles(frame, reference, obstacles)
        labelled, count = labelled + (frame.true_objects is not None), count + 1
        yield frame
    _note_unlabelled(run, labelled, count)


def _label_files(run: Run, folder: Path) -> dict[str, Path]:
    """Empty where the folder is better opened as an input, which also knows stamps and tracks."""
    files = {} if is_bag(folder) else label_files.find_label_files(folder)
    holds_images = any(folder.glob("image_*")) or any(folder.glob("*/image_*"))
    has_stamps = run.frames[0].stamp_ns is not None
    in_label_2 = bool(files) and next(iter(files.values())).parent.name == "label_2"
    if holds_images and (has_stamps or not in_label_2):
        return {}
    if not files and not any(each.is_dir() for each in folder.iterdir()) and not is_bag(folder):
        raise Stereo3DError(f"{folder} holds no label files (*.txt). Check --truth.")
    return files


def _find_input(
    run: Run, options: EvalOptions, recorded: str | None, files: dict[str, Path]
) -> str | None:
    """Where the images and the LiDAR are."""
    if options.input:
        if not input_exists(options.input):
            raise Stereo3DError(f"{options.input} does not exist. Check --input.")
        return options.input
    is_own_bag = run.input == str(run.path)
    if run.input and not is_own_bag and input_exists(run.input):
        same = recorded is not None and Path(recorded).resolve() == Path(run.input)
        return recorded if same else run.input
    if recorded:
        return recorded
    beside = next(iter(files.values())).parent.parent if files else None
    if beside and (beside / "image_2").is_dir() and (beside / "image_3").is_dir():
        return str(beside)
    if run.input and not is_own_bag:
        run.note(f"The input {run.input} is gone. Give its new place with --input.")
        return None
    return run.input


def _consult(
    run: Run,
    path: str,
    options: EvalOptions,
    obstacles: ObstacleScore | None,
    take_truth: bool,
    observe: Observer | None,
) -> None:
    for reference in references(run, path, options):
        frame = reference.frame
        frame.name = frame.name or reference.name
        frame.rig = frame.rig or reference.rig
        if reference.projection is not None:
            frame.projection = reference.projection
        if take_truth:
            frame.true_objects = reference.read_truth()
        if obstacles is not None and run.has_occupancy:
            _score_obstacles(frame, reference, obstacles)
        if observe:
            observe(run, reference)


def _score_obstacles(frame: Frame, reference: Reference, total: ObstacleScore) -> None:
    if (lidar := reference.read_lidar()) is None or (centers := frame.read_occupancy()) is None:
        return
    score = ObstacleScore()
    score.add_outdoor(centers, lidar, frame.mounting.ground_from_optical)
    frame.obstacle_f_score = score.f_score if score.found or score.true else None
    total += score


def _add_label_files(run: Run, folder: Path, files: dict[str, Path], options: EvalOptions) -> None:
    if all(frame.name is None for frame in run.frames):
        raise Stereo3DError(
            f"{run.path} has stamps and {folder} has names, and nothing relates the two. Give the "
            "recording that was played as --input, or record /frame_info too."
        )
    # A replay may pass frames that nobody labelled; a result file with no label file is a mistake.
    label_files.add_folder_truth(run, folder, files, partial=run.frames[0].stamp_ns is not None)
    unanswered = len(files) - sum(frame.true_objects is not None for frame in run.frames)
    if unanswered and not options.split:
        run.note(
            f"{unanswered} of the {len(files)} label files have no results, and are not scored. "
            "To count frames with no results as missed, name them with --split."
        )


def _check(run: Run, options: EvalOptions, obstacles: ObstacleScore) -> None:
    labelled = [frame for frame in run.frames if frame.true_objects is not None]
    if (options.truth or options.truth_topic) and not labelled and not obstacles.frames:
        raise Stereo3DError(
            f"{options.truth or options.truth_topic} has no truth for any frame of {run.path}. "
            "Their frames must share names, or stamps to within --tolerance."
        )
    if options.lidar_topic and not obstacles.frames:
        raise Stereo3DError(
            f"No frame has both occupancy and a cloud on {options.lidar_topic}. Run with --save "
            "occupancy or record ~/occupancy, and check the bag's TF and --tolerance."
        )
    if (labelled or obstacles.frames) and run.why_unplaced:
        raise Stereo3DError(run.why_unplaced)
    for frame in labelled:
        sides = frame.objects, frame.true_objects
        if frame.rig is None and any(isinstance(side, PlacedBoxes) for side in sides):
            raise Stereo3DError(
                f"KITTI's scores need the camera's calibration, which {run.path} lacks. Record "
                "both camera_info topics too, or give the recording that was played as --input."
            )
    _note_unlabelled(run, len(labelled), len(run.frames))


def _note_unlabelled(run: Run, labelled: int, frames: int) -> None:
    if 0 < labelled < frames:
        run.note(f"Only {labelled} of the {frames} frames have true boxes.")
