"""The dataset check: read every file before training does, and name each bad one."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from stereo3d_models.config import TrainingConfig
from stereo3d_models.data.kitti import class_names, frame_names, read_disparity, read_sample
from stereo3d_ros.camera.pixels import read_image
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.sources.image_files import list_images
from stereo3d_ros.sources.kitti import read_calibration, read_labels, read_scan
from stereo3d_ros.sources.kitti.object_files import FrameFiles, find_frames

_log = logging.getLogger(__name__)
_THREADS = 8


def checked_frames(root: Path, splits: Sequence[str], config: TrainingConfig) -> list[FrameFiles]:
    """The splits' frames, if all can be used. Otherwise each fault is logged, and it raises."""
    folder, names = frame_names(root, splits)
    faults, whole = [], dict.fromkeys(names)
    for part in ("image_2", "image_3"):
        present = {name.lstrip("0") for name in list_images(folder / part)}
        if not present:
            raise Stereo3DError(
                f"{folder / part} has no images. Give --data a KITTI object folder."
            )
        for name in (name for name in names if name.lstrip("0") not in present):
            faults.append(
                f"{folder / part} has no image for frame {name}. Add it, or take it off the split."
            )
            whole.pop(name, None)
    frames = list(find_frames(folder, list(whole)).values())
    with ThreadPoolExecutor(_THREADS) as pool:
        results = pool.map(partial(_faults_of, config=config), frames)
        with progress(results, "Checking frames", len(frames)) as bar:
            for found in bar:
                faults += found
    if len(faults) > 1:
        for fault in faults:
            _log.error("%s", fault)
        raise Stereo3DError(f"The data has {len(faults)} faults, listed above. First: {faults[0]}")
    if faults:
        raise Stereo3DError(faults[0])
    _report_classes(frames, splits, config)
    return frames


def _faults_of(files: FrameFiles, config: TrainingConfig) -> list[str]:
    """Each file alone, so that one fault hides no other; then whether they fit together."""
    readers: list[tuple[Callable[[Path], object], Path | None]] = [
        (read_image, files.left),
        (read_image, files.right),
        (read_calibration, files.calibration),
        (read_scan, files.lidar),
        (read_disparity, files.disparity),
    ]
    faults = _fault(partial(_check_sizes, files.labels, config)) if files.labels else []
    unlabelled = files._replace(labels=None)
    if not (together := _fault(partial(read_sample, unlabelled, (), config.data))):
        return faults
    alone = [fault for read, path in readers if path for fault in _fault(partial(read, path))]
    return faults + (alone or together)


def _fault(read: Callable[[], object]) -> list[str]:
    try:
        read()
    except Stereo3DError as error:
        return [str(error)]
    return []


def _check_sizes(path: Path, config: TrainingConfig) -> None:
    labels = read_labels(path)
    wanted = labels[class_names(labels, config.network.classes, config.data) != ""]
    if len(flat := wanted[(wanted.dimensions <= 0).any(1)]):
        raise Stereo3DError(
            f"{path} has a {flat.types[0]} without a size. Give its height, width and length in "
            "metres, or label it DontCare."
        )


def _report_classes(
    frames: list[FrameFiles], splits: Sequence[str], config: TrainingConfig
) -> None:
    classes = config.network.classes
    counts, others = Counter[str](), set[str]()
    for labels in (read_labels(files.labels) for files in frames if files.labels):
        names = class_names(labels, classes, config.data)
        counts.update(names.tolist())
        others.update(labels.types[names == ""].tolist())
    classes = config.network.trained_classes(config.stages)
    listed = ", ".join(f"{counts[name]} {name}" for name in classes)
    _log.info("%s: %d frames with %s", ", ".join(splits), len(frames), listed)
    if absent := [name for name in classes if not counts[name]]:
        _log.warning(
            "%s has no label of %s. Its other labels are: %s. data.aliases renames them.",
            *(", ".join(names) or "none" for names in (splits, absent, sorted(others))),
        )
