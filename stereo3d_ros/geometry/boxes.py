"""Upright 3D boxes in the ground frame."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry.errors import GeometryError
from stereo3d_ros.geometry.transforms import Floats, quaternion_from_rotation, transform_points

FOOTPRINT_CORNERS = np.array([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])
_CORNERS = np.array([(*corner, z) for z in (-0.5, 0.5) for corner in FOOTPRINT_CORNERS])
BOX_EDGES = np.array(
    [(i + level, (i + 1) % 4 + level) for level in (0, 4) for i in range(4)]
    + [(i, i + 4) for i in range(4)]
)
"""(12, 2) indices into `Boxes.corners()`: the bottom ring, the top ring, the uprights."""
_ROW_SHAPES = {"centers": (3,), "sizes": (3,), "yaws": (), "scores": (), "labels": ()}


@dataclass(frozen=True, eq=False)
class Boxes:
    """N boxes in the ground frame. Index it like an array; the result is always `Boxes`.

    centers (N, 3) metres; sizes (N, 3) length, width, height in metres; yaws (N,) radians about
    z, 0 when the front points along x; scores (N,); labels (N,) class names.
    """

    centers: Floats
    sizes: Floats
    yaws: Floats
    scores: Floats
    labels: NDArray[np.str_]

    def __post_init__(self) -> None:
        count = np.size(self.labels)
        for name, row_shape in _ROW_SHAPES.items():
            values = np.asarray(getattr(self, name), np.str_ if name == "labels" else np.float64)
            shape = (count, *row_shape)
            if count == 0 and values.size == 0:
                values = values.reshape(shape)
            if values.shape != shape:
                raise GeometryError(
                    f"Boxes with {count} labels need {name} of shape {shape}, not {values.shape}."
                )
            object.__setattr__(self, name, values)
        if not np.isfinite(np.concatenate(self._columns()[:4], axis=None)).all():
            name = next(name for name in _ROW_SHAPES if not np.isfinite(getattr(self, name)).all())
            raise GeometryError(f"The boxes' {name} hold NaN or infinity.")
        if (self.sizes < 0).any():
            raise GeometryError("A box's length, width and height cannot be negative.")

    @classmethod
    def empty(cls) -> "Boxes":
        """No boxes."""
        return cls(np.empty((0, 3)), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0, str))

    @classmethod
    def concatenate(cls, parts: Iterable["Boxes"]) -> "Boxes":
        """All the boxes of `parts`, in order."""
        columns = zip(*(part._columns() for part in (cls.empty(), *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int | slice | list[int] | NDArray[Any]) -> "Boxes":
        rows = np.atleast_1d(np.arange(len(self))[index])
        return Boxes(*(column[rows] for column in self._columns()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Boxes) and all(
            map(np.array_equal, self._columns(), other._columns())
        )

    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.centers, self.sizes, self.yaws, self.scores, self.labels

    def to_array(self) -> Floats:
        """(N, 7): x, y, z, length, width, height, yaw."""
        return np.column_stack([self.centers, self.sizes, self.yaws])

    def corners(self) -> Floats:
        """(N, 8, 3), ground frame: bottom then top, each front left, rear left, rear right,
        front right."""
        along, across, up = (self.sizes[:, None] * _CORNERS).transpose(2, 0, 1)
        cos, sin = np.cos(self.yaws)[:, None], np.sin(self.yaws)[:, None]
        offsets = np.stack([cos * along - sin * across, sin * along + cos * across, up], axis=-1)
        return offsets + self.centers[:, None]

    def poses(self, target_from_ground: Floats) -> tuple[Floats, Floats]:
        """(N, 3) centres and (N, 4) quaternions x, y, z, w in the (4, 4) transform's target."""
        x, y, z, w = quaternion_from_rotation(target_from_ground).tolist()
        halves = self.yaws[:, None] / 2
        quaternions = np.cos(halves) * (x, y, z, w) + np.sin(halves) * (y, -x, w, -z)
        return transform_points(target_from_ground, self.centers), quaternions
