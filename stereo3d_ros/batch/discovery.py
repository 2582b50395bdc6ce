"""Which recordings a command line means, and the name of each one's results."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import count, islice, pairwise, takewhile
from pathlib import Path
from pkgutil import resolve_name

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.batch_record import BATCH_FILE, INDEX_FILE, BatchRecord
from stereo3d_ros.outputs.results import DETECTIONS_FILE, RUN_FILE, is_results
from stereo3d_ros.sources.bags import files as bag_files
from stereo3d_ros.sources.bags.storage import Storage
from stereo3d_ros.sources.names import file_name, natural_order
from stereo3d_ros.sources.options import SourceOptions
from stereo3d_ros.sources.registry import SOURCES, input_exists

_SEAM_NS = 1_000_000_000  # a recorder starts a split bag's next part at once
_SEAMS_TO_LOOK_AT = 3


def find_recordings(inputs: Sequence[str], options: SourceOptions) -> list[str]:
    """Each input, or the bags in it, once. One that is not there stays, so as to fail by name."""
    found: list[str] = []
    for name in inputs:
        path = Path(name).expanduser()
        if not path.exists() and input_exists(name):
            found.append(name)
            continue
        path = path.resolve()
        if path.name == bag_files.METADATA:
            path = path.parent
        is_searched = path.is_dir() and not _is_one_recording(path, options)
        bags = list(_bags_in(path, set())) if is_searched else []
        is_one_bag = len(bags) == 1 and bags[0] in _files_in(path)
        found += map(str, [path] if is_one_bag or not bags else bags)
    known = set(found)
    return [name for name in dict.fromkeys(found) if not _is_part_of_one(Path(name), known)]


def is_one_input(inputs: Sequence[str], recordings: Sequence[str]) -> bool:
    """Whether the command line names one recording itself, and no folder of them."""
    if len(inputs) > 1 or len(recordings) > 1:
        return False
    return Path(inputs[0]).expanduser().resolve().is_relative_to(Path(recordings[0]).resolve())


def name_recordings(recordings: Sequence[str], record: BatchRecord) -> dict[str, str]:
    """Folder's name -> recording. Namesakes get their parent's name too, and keep what they got."""
    given = set(recordings)
    names = {entry.input: name for name, entry in record.items()}
    # The name of one that has moved or gone is free again.
    held = [name for each, name in names.items() if each in given or input_exists(each)]
    taken = {name.lower() for name in (*held, BATCH_FILE, INDEX_FILE, RUN_FILE, DETECTIONS_FILE)}
    new = [each for each in recordings if each not in names]
    wishes = Counter(next(_names_for(each)).lower() for each in new)
    taken |= {name for name, times in wishes.items() if times > 1}
    for each in new:
        names[each] = next(name for name in _names_for(each) if name.lower() not in taken)
        taken.add(names[each].lower())
    return {names[each]: each for each in recordings}


def outdated_recordings(
    earlier: Iterable[str], recordings: Sequence[str], inputs: Sequence[str]
) -> set[str]:
    """Those that have left a folder among `inputs`, or whose files are now in other recordings."""
    given = set(recordings)
    if not (others := set(earlier) - given):
        return set()
    # One in which nothing was found may only be unmounted.
    searched = {
        path for each in inputs if str(path := Path(each).expanduser().resolve()) not in given
    }
    files = {file for each in given for file in _files_of(Path(each))}
    return {
        each
        for each in others
        if Path(each) in searched
        or not files.isdisjoint(_files_of(Path(each)))
        or (not input_exists(each) and not searched.isdisjoint(Path(each).parents))
    }


def _files_of(recording: Path) -> set[Path]:
    """Those that tell whether two bags overlap."""
    with suppress(OSError):
        if not recording.is_dir():
            return {recording}
        if own := bag_files.own_files(recording)[:-1]:
            return {file.resolve() for file in own}
    return _files_in(recording)


def _names_for(recording: str) -> Iterator[str]:
    path = Path(recording)
    stem = bag_files.stem_of(path)
    if stem == path.name and path.is_file():
        stem = path.stem
    yield file_name(stem)
    longer = file_name(f"{path.parent.name[:40]}_{stem[:70]}")
    yield longer
    yield from (f"{longer}-{number}" for number in count(2))


def _is_one_recording(folder: Path, options: SourceOptions) -> bool:
    """A recorder's or a KITTI folder is one, even if other bags lie somewhere in it."""
    if (folder / bag_files.METADATA).is_file() and bag_files.own_files(folder)[:-1]:
        return True
    for kind in takewhile(lambda kind: kind != "a bag", SOURCES):
        with suppress(Stereo3DError, OSError):
            if (source := resolve_name(SOURCES[kind])(folder, options)) is not None:
                source.close()
                return True
    return False


def _bags_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """At any depth, but for those that are a run's results."""
    if folder in seen or folder.name == "lost+found":  # links may lead in a circle
        return
    seen.add(folder)
    try:
        inner = [each for each in folder.iterdir() if each.is_dir() and each.name[0] != "."]
        files = bag_files.storage_files(folder)
    except PermissionError:
        yield folder  # it may hold bags, and so must fail by name
        return
    # A recorder that died while it compressed a file left both, and the plain one is whole.
    present = set(files)
    files = _in_order([file for file in files if file.with_suffix("") not in present])
    if (folder / bag_files.METADATA).is_file() or _are_parts(files):
        yield folder
        if own := {bag_files.recording_of(file) for file in bag_files.own_files(folder)[:-1]}:
            yield from (f.resolve() for f in files if bag_files.recording_of(f) not in own)
    else:
        yield from (file.resolve() for file in files)
    for each in [] if is_results(folder) else _in_order(inner):
        yield from _bags_in(each.resolve(), seen)


def _files_in(folder: Path) -> set[Path]:
    """The bags' files right in it, with links followed."""
    with suppress(OSError):
        return {file.resolve() for file in bag_files.storage_files(folder)}
    return set()


def _in_order(paths: list[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_order(path.name))


def _are_parts(files: list[Path]) -> bool:
    """Whether these are one split bag. drive_1 and drive_2 may as well be two drives."""
    if len(files) < 2 or len(set(map(bag_files.recording_of, files))) > 1:
        return False
    if any(re.search(r"_0\d+$", bag_files.stem_of(file)) for file in files):  # no recorder pads
        return False
    spans = pairwise(filter(None, map(_span_of, files)))  # a broken file tells nothing
    seams = [
        b[0] > a[0] and abs(b[0] - a[1]) < _SEAM_NS for a, b in islice(spans, _SEAMS_TO_LOOK_AT)
    ]
    return any(seams) or not seams


def _span_of(file: Path) -> tuple[int, int] | None:
    with suppress(Stereo3DError, OSError), ExitStack() as stack:
        if bag_files.format_of(file) != "zstd":  # which would have to be unpacked
            return Storage(file, stack, warn=lambda _: None).span
    return None


def _is_part_of_one(path: Path, recordings: set[str]) -> bool:
    """Whether this is a file of a bag whose folder is among the recordings too."""
    return str(path.parent) in recordings and path in bag_files.own_files(path.parent)
