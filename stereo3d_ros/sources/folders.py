"""Two folders of images: left/ and right/, or EuRoC's cam0/ and cam1/."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import cache, partial
from pathlib import Path

from stereo3d_ros.camera.pairing import SIDES, Pairer
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.base import Source, refuse_unused
from stereo3d_ros.sources.calibration import (
    StereoCalibration,
    find_calibration,
    find_calibration_in,
    read_stereo_calibration,
)
from stereo3d_ros.sources.image_files import Entry, FileSource, list_images
from stereo3d_ros.sources.names import right_names, stereo_pairs
from stereo3d_ros.sources.options import SourceOptions

_STAMP = re.compile(r"(?<![\d.])(?:(\d{19}|\d{16}|\d{13})|(\d{10}\.\d+))$")


def open_euroc(path: Path, options: SourceOptions) -> Source | None:
    for root in (path / "mav0", path):
        folders = root / "cam0", root / "cam1"
        if not options.left and all((folder / "data").is_dir() for folder in folders):
            return _open(path, "EuRoC", options, *folders)
    return None


def open_image_folders(path: Path, options: SourceOptions) -> Source | None:
    if not path.is_dir():
        return None
    names = [folder.name for folder in path.iterdir() if folder.is_dir() and _images(folder)]
    if not names and not (options.left and (path / options.left).is_dir()):
        return None
    pairs = stereo_pairs(names)
    if options.left:
        pairs = [(options.left, options.right or dict(pairs).get(options.left, "--right"))]
    elif options.right:
        pairs = [pair for pair in pairs if pair[1] == options.right]
    if len(pairs) > 1:
        choices = "; ".join(f"--left {left} --right {right}" for left, right in pairs)
        raise Stereo3DError(f"{path} has several pairs of image folders. Choose one: {choices}")
    if not pairs:
        return None
    for name in pairs[0]:
        if not _images(path / name):
            raise Stereo3DError(f"{path} has no images in {name}. It has: {', '.join(names)}.")
    return _open(path, "image folders", options, path / pairs[0][0], path / pairs[0][1])


def open_one_folder(path: Path, options: SourceOptions) -> Source | None:
    """Images with both views in each, or pairs by name: left_01 and right_01, or im0 and im1."""
    if not (images := list_images(path)) or options.left or options.right:
        return None
    try:
        files = options.calibration or find_calibration_in(path)
    except Stereo3DError:  # then it is any folder with pictures in it
        return None
    refuse_unused(options, "a folder of images", "split")
    calibration = cache(partial(read_stereo_calibration, files))
    pairs = [("im0", "im1")] if {"im0", "im1"} <= set(images) else stereo_pairs(list(images))
    partners = dict(pairs) or {name: name for name in images}
    entries = [
        Entry(name, file, images[partners[name]], calibration, _stamp(name))
        for name, file in images.items()
        if name in partners
    ]
    return FileSource(path, "image folders", options, entries)


def _images(folder: Path) -> dict[str, Path]:
    return list_images(folder) or list_images(folder / "data")


def _open(path: Path, kind: str, options: SourceOptions, left: Path, right: Path) -> Source:
    refuse_unused(options, kind, "split")
    if left == right:
        raise Stereo3DError(f"--left and --right are both {left}. Give two folders.")

    @cache
    def shared() -> StereoCalibration:
        return read_stereo_calibration(find_calibration(left, right), (left.name, right.name))

    def calibration(name: str) -> StereoCalibration:
        own = left.parent / "calib" / f"{name}.txt"  # as KITTI has one for each frame
        return (
            read_stereo_calibration([own], (left.name, right.name)) if own.is_file() else shared()
        )

    lefts, rights = _images(left), _images(right)
    entries = []
    for name, partner in _pairs(list(lefts), list(rights), options.tolerance):
        stamp, other = _stamp(name), _stamp(partner)
        skew = other - stamp if stamp and other else 0
        files = lefts.pop(name), rights.pop(partner)
        entries.append(Entry(name, *files, partial(calibration, name), stamp, skew))
    return FileSource(path, kind, options, entries, [*lefts.values(), *rights.values()])


def _pairs(lefts: list[str], rights: list[str], tolerance: float) -> Iterator[tuple[str, str]]:
    """By stamp where all names are stamps, and otherwise by name: left_01 goes with right_01."""
    named = [
        (side, name) for side, names in zip(SIDES, (lefts, rights), strict=True) for name in names
    ]
    if all(_stamp(name) for _, name in named):
        pairer: Pairer[str] = Pairer(tolerance)
        for stamp, side, name in sorted((_stamp(name) or 0, side, name) for side, name in named):
            if pair := pairer.add(side, stamp, name):
                yield pair
        return
    free = set(rights)
    for name in lefts:
        if partner := next((n for n in (name, *right_names(name)) if n in free), None):
            free.remove(partner)
            yield name, partner


def _stamp(name: str) -> int | None:
    """Nanoseconds, where a name ends in a Unix time in s, ms, µs or ns."""
    match = _STAMP.search(name)
    if match is None:
        return None
    stamp = int(match[1].ljust(19, "0")) if match[1] else int(Decimal(match[2]) * 10**9)
    return stamp if 10**18 <= stamp < 2**31 * 10**9 else None
