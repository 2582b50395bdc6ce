"""A YAML, JSON or XML calibration file as keys in any letter case, and checked numbers."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats
from stereo3d_ros.text import MAX_YAML_BYTES, parse_numbers, read_text, read_yaml

_MAX_NUMBERS = 16


class Document:
    """`camera_matrix`, `cameraMatrix` and `Camera-Matrix` are one key."""

    def __init__(self, values: Any, where: str) -> None:
        self.where = where
        items = values.items() if isinstance(values, dict) else ()
        self._values = {_plain(key): value for key, value in items if value is not None}

    @classmethod
    def read(cls, path: Path) -> Document:
        text = read_text(path, MAX_YAML_BYTES).lstrip()
        return cls(_parse_xml(text, path) if text.startswith("<") else read_yaml(path), str(path))

    def has(self, *names: str) -> bool:
        return any(_plain(name) in self._values for name in names)

    def merged(self, other: Document) -> Document:
        return Document(self._values | other._values, f"{self.where} and {other.where}")

    def section(self, name: str) -> Document:
        return Document(self._values.get(_plain(name)), f"{self.where}, {name}")

    def text(self, *names: str, default: str = "") -> str:
        value = next((self._values[_plain(name)] for name in names if self.has(name)), default)
        return value.strip() if isinstance(value, str) else default

    def numbers(self, *names: str, count: int | tuple[int, ...] = ()) -> Floats | None:
        """The first of these keys as flat numbers: a list, rows, or OpenCV's rows, cols, data."""
        name = next((name for name in names if self.has(name)), None)
        if name is None:
            return None
        value, where = self._values[_plain(name)], f"{self.where}, {name}"
        if isinstance(value, dict):
            value = Document(value, where)._values.get("data", [])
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

    def size(self) -> tuple[int, int] | None:
        """The image's width and height, under any of their usual names."""
        sides = self.numbers("resolution", "image_size", "size", count=2)
        if sides is None and self.has("image_width", "width"):
            width = self.need("image_width", "width", count=1)
            sides = np.concatenate([width, self.need("image_height", "height", count=1)])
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


def _parse_xml(text: str, path: Path) -> dict[str, Any]:
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise Stereo3DError(f"{path} is not valid XML: {error}. Correct it.") from error
    return {
        node.tag: {part.tag: part.text for part in node} if len(node) else node.text
        for node in root
    }
