"""A calibration file as keys in any letter case, and checked numbers."""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.matrices import check_rotation, check_transform
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats
from stereo3d_ros.sources.calibration.storage import read_storage
from stereo3d_ros.text import MAX_YAML_BYTES, parse_numbers, read_text, read_yaml

DISTORTION_COUNTS = (0, 4, 5, 8, 12, 14)

_log = logging.getLogger(__name__)
_MAX_NUMBERS = 16
_SIZES = ("resolution", "image_size", "size", "image_dimension", "img_size", "frame_size")


class Document:
    """`camera_matrix`, `cameraMatrix` and `Camera-Matrix` are one key."""

    def __init__(self, values: Any, where: str, folder: Path = Path()) -> None:
        """`folder` is where the files that it names lie."""
        self.where, self.folder = where, folder
        self.given = values if isinstance(values, dict) else {}
        self.names = {_plain(k): str(k) for k, value in self.given.items() if value is not None}
        self._values = {_plain(k): value for k, value in self.given.items() if value is not None}

    @classmethod
    def read(cls, path: Path) -> Document:
        """OpenCV's YAML, XML or JSON, or else plain YAML or JSON."""
        text = read_text(path, MAX_YAML_BYTES)
        values = read_storage(text)
        if values is None and "<opencv_storage" in text:
            raise Stereo3DError(f"{path} is not XML that OpenCV reads. Save it again.")
        return cls(read_yaml(path) if values is None else values, str(path), path.parent)

    def linked(self, name: str) -> Document:
        """The file that this key names."""
        path = self.folder / self.text(name)
        if not path.is_file():
            raise Stereo3DError(f"{self.where}: {name} is {path}, which is not there. Copy it too.")
        return Document.read(path)

    def has(self, *names: str) -> bool:
        return any(_plain(name) in self._values for name in names)

    def merged(self, other: Document) -> Document:
        return Document(self.given | other.given, f"{self.where} and {other.where}")

    def section(self, name: str) -> Document:
        return Document(self._values.get(_plain(name)), f"{self.where}, {name}")

    def rows(self, name: str) -> list[Any]:
        value = self._values.get(_plain(name))
        return value if isinstance(value, list) else []

    def sections(self, name: str) -> list[Document]:
        """The entries of a list."""
        return [Document(v, f"{self.where}, {name} {n}") for n, v in enumerate(self.rows(name))]

    def text(self, *names: str, default: str = "") -> str:
        value = next((self._values[_plain(name)] for name in names if self.has(name)), default)
        return value.strip() if isinstance(value, str) else default

    def numbers(self, *names: str, count: int | tuple[int, ...] = ()) -> Floats | None:
        """The first of these keys as flat numbers: a list, rows, or OpenCV's rows, cols, data."""
        name = next((name for name in names if self.has(name)), None)
        if name is None:
            return None
        value, where = self._values[_plain(name)], f"{self.where}, {self.names[_plain(name)]}"
        if isinstance(value, dict):
            value = Document(value, where)._values.get("data", value)
        fields = _flatten(value, where)
        counts = (count,) if isinstance(count, int) else count
        if counts and len(fields) not in counts:
            raise Stereo3DError(
                f"{where} has {len(fields)} numbers and needs {' or '.join(map(str, counts))}. "
                "Correct it, with points for decimals."
            )
        return parse_numbers(fields, where)

    def need(self, *names: str, count: int | tuple[int, ...] = ()) -> Floats:
        numbers = self.numbers(*names, count=count)
        if numbers is None:
            raise Stereo3DError(f"{self.where} has no {names[0]}. Add it, or calibrate again.")
        return numbers

    def scalars(self, *names: str, default: float | None = None) -> Floats:
        """One number from each of these keys, which must be there unless there is a default."""
        return np.array(
            [
                self.need(n, count=1)[0] if default is None or self.has(n) else default
                for n in names
            ],
            np.float64,
        )

    def rotation(self, *names: str) -> Floats:
        """(3, 3), from a matrix or a Rodrigues vector."""
        values = self.need(*names, count=(9, 3))
        if len(values) == 3:
            return np.asarray(cv2.Rodrigues(values)[0])
        return check_rotation(values, f"{self.where}, {next(filter(self.has, names))}")

    def transform(self, *names: str) -> Floats:
        """(4, 4), rigid."""
        values = self.need(*names, count=(16, 12))
        return check_transform(values, f"{self.where}, {next(filter(self.has, names))}")

    def distortion(self, *names: str) -> Floats | None:
        """Terms under a name that is not known must not pass for a lens without distortion."""
        if self.has(*names):
            return self.numbers(*names, count=DISTORTION_COUNTS)
        if suspects := [name for name in self.names.values() if self._may_be_distortion(name)]:
            raise Stereo3DError(
                f"{self.where} has no distortion under a known name, and {', '.join(suspects)} "
                f"may hold it. Name it {names[0]}, in OpenCV's order, with zeros if there is none."
            )
        _log.warning("%s has no %s, so the distortion is taken as zero.", self.where, names[0])
        return None

    def _may_be_distortion(self, name: str) -> bool:
        if re.search("roi|rect|size|quat|error|model|type", name.lower()):
            return False
        with suppress(Stereo3DError):
            values = self.need(name)
            is_named = re.search("dist|radial|^k[12]$", name.lower())
            return bool(values.any() and (len(values) in (4, 5, 8, 14) or is_named))
        return "dist" in name.lower()

    def size(self) -> tuple[int, int] | None:
        """The image's width and height, under any of their usual names."""
        for name in _SIZES:
            if (section := self.section(name)).has("width"):
                return section.size()
        sides = self.numbers(*_SIZES, count=2)
        for stem in ("image_", "", "Camera.", "LEFT.", "img_", "frame_"):
            if sides is None and self.has(f"{stem}width"):
                sides = self.scalars(f"{stem}width", f"{stem}height")
        if sides is not None and (sides % 1 != 0).any():
            raise Stereo3DError(f"{self.where}: the image size {sides} is not in whole pixels.")
        return None if sides is None else (int(sides[0]), int(sides[1]))


def _plain(key: object) -> str:
    return re.sub(r"[\s_.-]", "", str(key)).lower()


def _flatten(value: Any, where: str, depth: int = 0) -> list[object]:
    if isinstance(value, str):
        return list(value.split())
    if isinstance(value, dict) or (isinstance(value, list) and depth > 2):
        raise Stereo3DError(f"{where} is not a list of numbers. Correct it.")
    if not isinstance(value, list):
        return [value]
    if len(value) > 4 * _MAX_NUMBERS:
        raise Stereo3DError(f"{where} has {len(value)} numbers, too many for a calibration.")
    return [field for item in value for field in _flatten(item, where, depth + 1)]
