"""Digests of all that decides a recording's results, by which a batch knows what is done."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.batch_record import BATCH_FILE, BatchEntry
from stereo3d_ros.sources.bags import is_bag
from stereo3d_ros.sources.calibration import find_calibration_in
from stereo3d_ros.sources.names import right_names

Listing = list[tuple[str, int, int]]  # each file's path, bytes and time of change


def options_digest(options: Mapping[str, object]) -> str:
    """Of every value, with the content of a file that it names, or the listing of a folder.

    Only a Path names a folder: a topic or a choice such as `input` may be one's name by chance.
    """
    return _digest(sorted((name, _described(value)) for name, value in options.items()))


def input_digest(recording: str) -> tuple[str, int]:
    """Of its place and its files' sizes and times, as it is too large to read; and its bytes."""
    path = Path(recording)
    listing = [entry for each in (path, *_companions(path)) for entry in _listing(each)]
    return _digest((recording, listing)), sum(size for _, size, _ in listing)


def moved_recordings(gone: Iterable[BatchEntry], new: Iterable[str]) -> set[str]:
    """The inputs of `gone` that are among `new` under another path, by sizes and times."""
    digests = {entry.input: entry.fingerprint.get("input") for entry in gone}
    moved = set()
    for recording in new if digests else ():
        listing = _listing(Path(recording))
        for old, digest in digests.items():
            before = [(old + path.removeprefix(recording), *rest) for path, *rest in listing]
            if listing and _digest((old, before)) == digest:
                moved.add(old)
    return moved


def _described(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_described(each) for each in value]
    if isinstance(value, str | Path) and str(value):
        path = os.path.expanduser(value)  # noqa: PTH111 (these take any text, unlike Path's)
        if os.path.isfile(path):  # noqa: PTH113
            return _content_digest(Path(path))
        if isinstance(value, Path) and os.path.isdir(path):  # noqa: PTH112
            return os.path.realpath(path), _listing(Path(path).resolve())
    return repr(value)


def _content_digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _companions(path: Path) -> Iterator[Path]:
    """What is read from beside a video: its partner and its calibration."""
    with suppress(Stereo3DError, OSError):
        if path.is_file() and not is_bag(path):
            yield from map(path.with_name, right_names(path.name))
            yield from find_calibration_in(path.parent)


def _listing(path: Path) -> Listing:
    listing = []
    for file in sorted(_files(path, set())):
        with suppress(OSError):
            status = file.stat()
            listing.append((str(file), status.st_size, status.st_mtime_ns))
    return listing


def _files(path: Path, seen: set[Path]) -> Iterator[Path]:
    """All that are not hidden, nor in a batch's own folder."""
    with suppress(OSError):
        if not path.is_dir():
            yield path
        elif path.resolve() not in seen and not (path / BATCH_FILE).exists():
            seen.add(path.resolve())
            for each in path.iterdir():
                if not each.name.startswith("."):
                    yield from _files(each, seen)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]
