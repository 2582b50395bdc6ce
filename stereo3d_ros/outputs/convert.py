"""Any source -> a bag."""

import threading
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files
from stereo3d_ros.outputs.bag_writer import STORAGE_OF_SUFFIX, BagWriter
from stereo3d_ros.outputs.drive_messages import drive_messages
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.sources.bags.files import own_files
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.read_ahead import read_ahead


def convert(
    source: Source,
    path: Path,
    storage: str | None = None,
    compress: bool = False,
    overwrite: bool = False,
    stop: threading.Event | None = None,
) -> int:
    """Write the bag and give its number of frames. Stopping early leaves a valid, shorter one."""
    if storage and STORAGE_OF_SUFFIX.get(path.suffix.lower(), storage) != storage:
        raise Stereo3DError(f"--storage {storage} does not fit {path.name}. Leave --storage out.")
    path = path.resolve()
    with locked_files(path):
        _check_target(path, source, overwrite)
        return _write(source, BagWriter(path, storage or "mcap", compress), stop)


def _write(source: Source, bag: BagWriter, stop: threading.Event | None) -> int:
    frames = 0
    try:
        with read_ahead(source, stop) as items, progress(items, total=len(source)) as bar:
            for frame, _ in bar:
                for message in drive_messages(frame, first=not frames):
                    bag.write(message, frame.stamp_ns)
                frames += 1
    except BaseException:
        bag.discard()
        raise
    bag.close()
    return frames


def _check_target(path: Path, source: Source, overwrite: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    origin = Path(source.name)
    if origin.is_relative_to(path) or (source.kind == "bag" and path.parent == origin):
        raise Stereo3DError(f"{path} is the input, or holds it. Give another --out.")
    is_one_file = path.suffix.lower() in STORAGE_OF_SUFFIX
    only_a_bag = set(path.iterdir()) == set(own_files(path)) if path.is_dir() else is_one_file
    if not only_a_bag:
        raise Stereo3DError(f"{path} exists and is not just a bag. Give --out a new name.")
    if not overwrite:
        raise Stereo3DError(f"{path} exists. Give another --out, or add --overwrite.")
