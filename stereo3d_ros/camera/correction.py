"""A correction: what is left of a calibration's error, as a warp of the rectified right image."""

import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.lenses import Lenses, differences, lenses_from_json, lenses_to_json
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import atomic_write
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.text import read_stored

FORMAT = "stereo3d-correction"
VERSION = 1
TERMS = ("1", "x", "y", "xx", "xy", "yy")
ZERO = (0.0,) * len(TERMS)
YAW = np.array([1.0, 0, 0, 1, 0, 0])  # what it does to disparity, in TERMS
# The most that is corrected, as a turn of one camera against the other.
MAX_ROW_DEGREES, MAX_DISPARITY_DEGREES = 1.5, 1.0

_MAX_YAW = np.radians(MAX_DISPARITY_DEGREES)
_CAMERA_KEYS = ("width", "height", "fx", "fy", "cx", "cy", "baseline", "right_cx")


class WrongCorrectionError(CalibrationError):
    """A correction was learned for another calibration."""


def terms(rig: StereoRig, pixels: Floats) -> Floats:
    """(N, 2) pixels -> (N, 6) values of TERMS, where x = (u - cx) / fx and y = (v - cy) / fy."""
    x, y = ((pixels - (rig.cx, rig.cy)) / (rig.fx, rig.fy)).T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def over_image(rig: StereoRig, coefficients: ArrayLike, size: tuple[int, int] = (16, 8)) -> Floats:
    """(rows, columns): a polynomial in TERMS, at the centres of equal tiles of the image."""
    across, down = _powers(rig, size)
    return down @ _as_matrix(coefficients) @ across


def rms(rig: StereoRig, coefficients: ArrayLike) -> float:
    """A polynomial's root mean square over the image, pixels."""
    values = over_image(rig, coefficients).ravel()
    return math.sqrt(values @ values / len(values))


def _as_matrix(coefficients: ArrayLike) -> Floats:
    one, x, y, xx, xy, yy = np.asarray(coefficients)
    return np.array([[0, 0, yy], [0, xy, y], [xx, x, one]])


@lru_cache(16)
def _powers(rig: StereoRig, size: tuple[int, int]) -> tuple[Floats, Floats]:
    xs = ((np.arange(size[0]) + 0.5) * rig.width / size[0] - 0.5 - rig.cx) / rig.fx
    ys = ((np.arange(size[1]) + 0.5) * rig.height / size[1] - 0.5 - rig.cy) / rig.fy
    return np.vander(xs, 3).T, np.vander(ys, 3)


@dataclass(frozen=True)
class Correction:
    """Two polynomials in TERMS over the rectified right image, in pixels.

    The corrected image takes each pixel from `disparity` further right and `rows` further down. So
    `disparity` is added to every disparity, and `rows` is how much too low the right image lies.
    """

    rig: StereoRig  # the calibration that it belongs to
    rows: tuple[float, ...] = ZERO
    disparity: tuple[float, ...] = ZERO
    origin: str = field(default="The correction", compare=False)  # its file, for messages
    lenses: Lenses | None = None  # None where the images came rectified, with no word of how

    def __post_init__(self) -> None:
        rig = replace(self.rig, mounting=None, corrected=False, rows_corrected=False)
        object.__setattr__(self, "rig", rig)
        for name in ("rows", "disparity"):
            values = np.array(getattr(self, name), np.float64)
            if values.shape != (len(TERMS),) or not np.isfinite(values).all():
                raise ValueError(f"{name} must be {len(TERMS)} finite numbers")
            object.__setattr__(self, name, tuple(values.tolist()))

    @property
    def is_zero(self) -> bool:
        return self.rows == self.disparity == ZERO

    @cached_property
    def row_drift(self) -> float:
        """Pixels, as the root mean square over the image."""
        return rms(self.rig, self.rows)

    @cached_property
    def disparity_drift(self) -> float:
        """Pixels that are added, as the mean over the image."""
        return float(over_image(self.rig, self.disparity).mean())

    @property
    def excess(self) -> str | None:
        """What about it is past the bounds, if anything."""
        if self.row_drift > self.rig.fy * np.radians(MAX_ROW_DEGREES):
            return f"the images' rows are over {MAX_ROW_DEGREES:g} degrees apart"
        if rms(self.rig, self.disparity) > rms(self.rig, YAW * self.rig.fx * _MAX_YAW):
            return f"the disparity is off by over {MAX_DISPARITY_DEGREES:g} degree of yaw"
        return None

    def is_for(self, rig: StereoRig, lenses: Lenses | None = None) -> bool:
        """Whether that is the very calibration that this was learned for."""
        is_same_rig = np.allclose(_numbers(rig), _numbers(self.rig), rtol=1e-5, atol=1e-5)
        return bool(is_same_rig) and not differences(self.lenses, lenses)

    def check(self, rig: StereoRig, lenses: Lenses | None = None) -> None:
        """Raise WrongCorrectionError for another calibration."""
        if self.is_for(rig, lenses):
            return
        what = f"({_describe(self.rig)}) than this camera's ({_describe(rig)})"
        if self.is_for(rig):
            what = f"than this camera's, with another {', '.join(differences(self.lenses, lenses))}"
        raise WrongCorrectionError(
            f"{self.origin} belongs to another calibration {what}. Run stereo3d calibrate again, "
            "or leave it out."
        )

    def sources(self, pixels: Floats) -> Floats:
        """(N, 2) pixels of the corrected right image -> where they lay before."""
        return pixels + terms(self.rig, pixels) @ np.transpose([self.disparity, self.rows])

    def grid_sources(self, us: Floats, vs: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
        """`sources` of every pixel in (W,) columns and (H,) rows: two (H, W) float32 maps."""
        rig = self.rig
        across = np.vander((us - rig.cx) / rig.fx, 3).T.astype(np.float32)
        down = np.vander((vs - rig.cy) / rig.fy, 3).astype(np.float32)
        unmoved = (rig.cx, rig.fx, 0, 0, 0, 0), (rig.cy, 0, rig.fy, 0, 0, 0)
        # Not `@`: a product this large wakes OpenBLAS's threads, which then spin for 30 ms or more.
        columns, rows = (
            np.einsum("hk,kw->hw", down, _as_matrix(each).astype(np.float32) @ across)
            for each in np.add(unmoved, (self.disparity, self.rows))
        )
        return columns, rows

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "camera": {key: getattr(self.rig, key) for key in _CAMERA_KEYS},
            **({"lenses": lenses_to_json(self.lenses)} if self.lenses else {}),
            "rows": dict(zip(TERMS, self.rows, strict=True)),
            "disparity": dict(zip(TERMS, self.disparity, strict=True)),
        }

    def write(self, path: Path, **notes: Any) -> None:
        """`notes` are further keys, which say how it was made."""
        with atomic_write(path) as temporary:
            temporary.write_text(json.dumps(self.to_json() | notes, indent=2) + "\n")

    @classmethod
    def read(cls, path: Path | str) -> "Correction":
        """Raises Stereo3DError, which names the file."""
        if not Path(path).is_file():
            raise Stereo3DError(f"There is no file {path}. Give the --out of stereo3d calibrate.")
        try:
            values = read_stored(Path(path), FORMAT, VERSION)
            rig = StereoRig(**{key: values["camera"][key] for key in _CAMERA_KEYS})
            rows, disparity = (tuple(values[k][t] for t in TERMS) for k in ("rows", "disparity"))
            lenses = lenses_from_json(values["lenses"]) if "lenses" in values else None
            correction = cls(rig, rows, disparity, str(path), lenses)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise Stereo3DError(
                f"{path} is no correction ({cause}). Give the --out of stereo3d calibrate."
            ) from error
        if correction.excess:
            raise Stereo3DError(f"{path} says that {correction.excess}. Calibrate the pair again.")
        return correction


def _numbers(rig: StereoRig) -> tuple[float, ...]:
    return *(getattr(rig, key) for key in _CAMERA_KEYS[:-1]), rig.cx - rig.disparity_offset


def _describe(rig: StereoRig) -> str:
    right_cx = f" and {rig.right_cx:g}" if rig.disparity_offset else ""
    return (
        f"{rig.width}x{rig.height}, fx {rig.fx:g}, fy {rig.fy:g}, cx {rig.cx:g}{right_cx}, "
        f"cy {rig.cy:g}, baseline {rig.baseline:g} m"
    )
