"""Finding calibration files, and telling their format from what they hold."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.calibration import formats
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration
from stereo3d_ros.sources.kitti.calibration import read_calibration
from stereo3d_ros.sources.names import stereo_pairs
from stereo3d_ros.text import MAX_YAML_BYTES, read_text

_SUFFIXES = (".yaml", ".yml", ".xml", ".json", ".txt")
_KITTI = re.compile(r"""^[ \t"]*P(?:_rect_0)?[0-3]\b[ \t:;,="]*[-+\d.]""", re.I | re.M)
_KEY_VALUES = re.compile(r"^\s*fx_l\s*=", re.I | re.M)


def read_stereo_calibration(
    paths: Sequence[Path], topics: tuple[str, str] | None = None
) -> StereoCalibration:
    """One file for the pair, or two: left then right, or OpenCV's intrinsics and extrinsics."""
    if not 1 <= len(paths) <= 2:
        raise Stereo3DError(
            f"Got {len(paths)} calibration files. Give one for the pair, or left then right."
        )
    origin = " and ".join(map(str, paths))
    return replace(_read([Path(path) for path in paths], topics, origin), origin=origin)


def _read(paths: list[Path], topics: formats.Topics, origin: str) -> StereoCalibration:
    texts = {path: read_text(path, MAX_YAML_BYTES) for path in paths}
    if empty := [path for path, text in texts.items() if not text.strip()]:
        raise Stereo3DError(f"{empty[0]} is empty. Save the calibration again.")
    text = texts[paths[0]]
    if len(paths) == 1 and _KEY_VALUES.search(text):
        return formats.read_key_values(paths[0])
    if len(paths) == 1 and _KITTI.search(text):
        # The grey cameras are used only where the topics or folders name them.
        grey = topics and re.search(r"gr[ae]y|(image|cam)_?0?0(?!\d)", topics[0])
        return formats.from_kitti(read_calibration(paths[0], (0, 1) if grey else (2, 3)))
    documents = [Document.read(path) for path in paths]
    for reader in formats.READERS:
        if (calibration := reader(documents, topics)) is not None:
            return calibration
    raise Stereo3DError(
        f"Found no stereo calibration in {origin}. Give ROS's two camera YAML files, Kalibr's "
        "camchain, EuRoC's two sensor.yaml, OpenCV's stereo matrices, or KITTI's calib file."
    )


def find_calibration(left: Path, right: Path) -> tuple[Path, ...]:
    """The calibration files in or beside two image folders."""
    inside = [[f for f in _candidates(folder) if f.suffix != ".txt"] for folder in (left, right)]
    if len(inside[0]) == len(inside[1]) == 1:
        return inside[0][0], inside[1][0]
    root = left.parent
    folders = [root, *(root / name for name in ("calib", "calibration") if (root / name).is_dir())]
    files = {
        str(file.relative_to(root)): file for folder in folders for file in _candidates(folder)
    }
    markup = [name for name in files if not name.lower().endswith(".txt")]
    pairs = stereo_pairs(markup) + [
        (name, other) for name in markup if (other := name.replace("intrin", "extrin")) != name
    ]
    found: list[tuple[str, ...]] = [pair for pair in pairs if pair[1] in files]
    if not found:
        found = [(name,) for name in files if re.search("calib|camchain|stereo", name, re.I)]
    if len(found) == 1:
        return tuple(files[name] for name in found[0])
    choices = "; ".join(" + ".join(names) for names in found)
    problem = f"several calibrations ({choices})" if found else "no calibration file"
    raise Stereo3DError(
        f"{root} has {problem}. Give --calibration FILE, or --calibration twice: left, then right."
    )


def _candidates(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES)
    return sorted(file for file in files if not file.name.startswith("."))
