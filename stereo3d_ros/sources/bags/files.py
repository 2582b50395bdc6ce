"""Which files make up a bag, and what format each is in."""

import re
from collections.abc import Callable
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.names import natural_order
from stereo3d_ros.text import read_yaml

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAGICS = {
    "mcap": b"\x89MCAP0\r\n",
    "sqlite3": b"SQLite format 3\0",
    "ros1": b"#ROSBAG V2.0\n",
    "zstd": ZSTD_MAGIC,
}
METADATA = "metadata.yaml"
_SUFFIX = re.compile(r"\.(mcap|db3|bag)(\.zstd?|\.active)?$", re.IGNORECASE)


def format_of(path: Path) -> str | None:
    """A key of MAGICS, from the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(16)
    return next((name for name, magic in MAGICS.items() if start.startswith(magic)), None)


def is_bag(path: Path | str) -> bool:
    """Whether this is a bag's folder, its metadata.yaml, or one of its files."""
    path = Path(path)
    if path.is_dir():
        return (path / METADATA).is_file() or bool(storage_files(path))
    return path.is_file() and bool(
        path.name == METADATA or _SUFFIX.search(path.name) or format_of(path)
    )


def files_of(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """The storage files of one recording, in order. metadata.yaml is a hint, and may be absent."""
    if not path.exists():
        raise Stereo3DError(f"{path} does not exist. Check the path.")
    if path.is_file() and path.name != METADATA:
        return [path]
    folder = path if path.is_dir() else path.parent
    # A recorder that died while it compressed a file left both, and the plain one is whole.
    found = {stem_of(file): file for file in reversed(storage_files(folder))}
    listed = [stem_of(name) for name in _listed_files(folder)]
    if any(stem in found for stem in listed):
        if missing := [stem for stem in listed if stem not in found]:
            warn(f"{folder} lacks {', '.join(missing)}, which its {METADATA} names.")
        recordings = set(map(recording_of, _listed_files(folder)))
        found = {stem: file for stem, file in found.items() if recording_of(file) in recordings}
    elif len(set(map(recording_of, found.values()))) > 1:
        names = ", ".join(sorted(file.name for file in found.values()))
        raise Stereo3DError(f"{folder} holds several bags ({names}). Give one of them.")
    if not found:
        raise Stereo3DError(f"{folder} has no .mcap, .db3 or .bag file. Copy the whole bag.")
    return [found[stem] for stem in sorted(found, key=natural_order)]


def own_files(folder: Path) -> list[Path]:
    """Those in a bag's folder that its metadata.yaml names, and then that file."""
    listed = {file.name for file in _listed_files(folder)}
    return [*(file for file in storage_files(folder) if file.name in listed), folder / METADATA]


def storage_files(folder: Path) -> list[Path]:
    """Those that are named as a bag's."""
    files = (file for file in folder.iterdir() if _SUFFIX.search(file.name))
    return sorted(file for file in files if file.is_file() and not file.name.startswith("."))


def _listed_files(folder: Path) -> list[Path]:
    try:
        information = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]
        return [Path(name) for name in information["relative_file_paths"]]
    except (Stereo3DError, KeyError, TypeError):  # the storage files say all that is needed
        return []


def stem_of(file: Path) -> str:
    """Its name without a bag's suffix."""
    return _SUFFIX.sub("", file.name)


def recording_of(file: Path) -> str:
    """What the parts of a split bag share. ROS 1 gives each part its own date as well."""
    return re.sub(r"(_?\d{4}(-\d\d){5})?_\d+$", "", stem_of(file))
