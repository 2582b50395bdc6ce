"""The usual size of each class, which completes the side of an object that is not seen."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats
from stereo3d_ros.text import parse_number, read_yaml

Size = Sequence[float | Sequence[float] | None]
Sizes = Mapping[str, Size | str | None]
"""Class name -> length, width and height in metres, each a number, (least, most) or None; or the
name to use in its place, for a detector that gives numbers."""

MIN_SIZE, MAX_SIZE = 0.005, 50.0  # m
_TOLERANCE = 0.05  # of a size that is given as one number
_SIDES = ("length", "width", "height")
# Meant as a size without its brackets, or as null.
_NO_NAME = re.compile(r"\d[.,]\d|\d\D+\d+\D+\d|^(none|nil|n/a)$", re.IGNORECASE)
_UNKNOWN = np.full((3, 2), np.nan)

PEOPLE = ("person", "pedestrian", "people", "human", "worker")
_BUILT_IN: Sizes = {
    ", ".join(PEOPLE): ((0.3, 0.8), (0.4, 0.75), (1.1, 2.1)),
    "cyclist": ((1.55, 1.95), (0.45, 0.8), (1.5, 1.95)),
    "bicycle, bike": ((1.5, 1.9), (0.4, 0.7), (0.9, 1.25)),
    "motorcycle, motorbike": ((1.7, 2.4), (0.6, 1.0), (1.0, 1.6)),
    "car": ((3.4, 4.8), (1.5, 1.9), (1.3, 1.8)),
    "van": ((4.2, 6.0), (1.7, 2.1), (1.7, 2.7)),
    "truck, lorry": ((4.8, 12.0), (1.9, 2.7), (1.8, 4.0)),
    "bus": ((8.0, 14.0), (2.3, 2.7), (2.8, 4.0)),
    "forklift": ((2.0, 3.8), (0.95, 1.4), (1.9, 2.6)),
    "pallet": ((1.1, 1.3), (0.75, 1.1), None),
    "pallet jack, pallet truck": ((1.4, 1.8), (0.5, 0.72), (1.1, 1.35)),
    "cone, traffic cone": ((0.22, 0.48), (0.22, 0.48), (0.35, 1.0)),
    "barrel, drum": ((0.5, 0.65), (0.5, 0.65), (0.8, 1.05)),
    "shopping cart, trolley": ((0.8, 1.15), (0.5, 0.65), (0.9, 1.1)),
    "wheelchair": ((0.9, 1.2), (0.58, 0.75), (0.85, 1.4)),
    "stroller, pram": ((0.75, 1.1), (0.48, 0.68), (0.95, 1.15)),
    "dog": ((0.45, 1.25), (0.16, 0.4), (0.3, 0.95)),
    "cat": ((0.35, 0.7), (0.12, 0.24), (0.2, 0.42)),
    "sheep": ((0.9, 1.45), (0.35, 0.6), (0.65, 1.1)),
    "cow, horse": ((1.9, 2.7), (0.55, 0.9), (1.3, 2.1)),
    "chair": ((0.42, 0.7), (0.42, 0.68), (0.75, 1.2)),
    "bench": ((1.2, 2.1), (0.4, 0.75), (0.45, 1.0)),
    "couch, sofa": ((1.4, 2.5), (0.75, 1.05), (0.7, 1.0)),
    "fire hydrant": ((0.25, 0.45), (0.22, 0.4), (0.55, 1.0)),
}


def class_key(name: object) -> str:
    """Detectors differ in case, and in what stands between words."""
    return re.sub(r"[\s_-]+", " ", str(name)).strip().casefold()


class ClassSizes:
    """The built-in table, with `sizes` added or put in place. A class of None has no usual size."""

    def __init__(self, sizes: Sizes | None = None, where: str = "The class sizes") -> None:
        if not isinstance(sizes, Mapping | None):
            raise Stereo3DError(
                f"{where}: give a class on each line, as in `pallet: [1.2, 0.8, 0.15]`."
            )
        given: dict[str, Floats] = {}
        self._names: dict[str, str] = {}
        for name, size in (sizes or {}).items():
            if (key := class_key(name)) in given or key in self._names:
                raise Stereo3DError(f"{where}: {name!r} is given twice. Keep one.")
            if isinstance(size, str) and size[:1].isalpha() and not _NO_NAME.search(size):
                self._names[key] = size.strip()
            else:
                given[key] = _ranges(size, f"{where}, {name!r}")
        self._ranges = _BUILT_IN_RANGES | given

    @classmethod
    def read(cls, path: Path | str) -> "ClassSizes":
        """From a YAML or JSON file of the same mapping."""
        path = Path(path).expanduser()
        return cls(read_yaml(path), str(path))

    def names(self, labels: Sequence[str]) -> Sequence[str]:
        """The labels, but for those that the table gives another name."""
        if not self._names:
            return labels
        return [self._names.get(class_key(label), label) for label in labels]

    def ranges(self, labels: Sequence[str]) -> Floats:
        """(N, 3, 2) the least and most length, width and height in metres; NaN where unknown."""
        found = {name: self._ranges.get(class_key(name), _UNKNOWN) for name in set(labels)}
        return np.array([found[name] for name in labels]).reshape(-1, 3, 2)


def _ranges(size: Any, where: str) -> Floats:
    if size is None:
        return _UNKNOWN
    if isinstance(size, Mapping) and set(size) <= set(_SIDES):
        size = [size.get(side) for side in _SIDES]
    if not _is_list(size, 3):
        raise Stereo3DError(
            f"{where}: give [length, width, height] in metres, with decimal points, as in "
            "[1.2, 0.8, 0.15]. Each may also be [least, most], or null."
        )
    return np.array([_range(v, f"{where}, {side}") for v, side in zip(size, _SIDES, strict=True)])


def _range(value: Any, where: str) -> tuple[float, float]:
    if value is None:
        return math.nan, math.nan
    least, most = sorted(
        parse_number(v, where) for v in (value if _is_list(value, 2) else [value] * 2)
    )
    if not MIN_SIZE <= least <= most <= MAX_SIZE:
        raise Stereo3DError(
            f"{where} is {value}. Give it in metres, from {MIN_SIZE:g} to {MAX_SIZE:g}."
        )
    middle = (least + most) / 2
    return min(least, middle * (1 - _TOLERANCE)), max(most, middle * (1 + _TOLERANCE))


def _is_list(value: Any, length: int) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and len(value) == length


_BUILT_IN_RANGES = {
    name: _ranges(size, names) for names, size in _BUILT_IN.items() for name in names.split(", ")
}
BUILT_IN = ClassSizes()
