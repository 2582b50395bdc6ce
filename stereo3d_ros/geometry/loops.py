"""The compiled loops of loops.c, which run without the GIL.

They are a plain C library, so building them needs no Python headers.
"""

import ctypes
import sys
import zlib
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError, pip

_MAX_SIDE = 16_384  # rows are kept on the stack


@cache
def library() -> ctypes.CDLL:
    """setup.py names it after its source, so that an old build is never taken for it."""
    source = Path(__file__).with_suffix(".c")
    name = f"_loops_{zlib.crc32(source.read_bytes()):08x}"
    # A checkout comes first on the path, but `pip install .` leaves its build in site-packages.
    folders = [source.parent, *(Path(each, "stereo3d_ros", "geometry") for each in sys.path)]
    spec = PathFinder.find_spec(name, list(map(str, folders)))
    if spec is None:
        raise Stereo3DError(
            f"{source} has not been compiled as it now is. Run `{pip()} install --editable .` "
            "in the checkout, or under colcon build again."
        )
    return ctypes.CDLL(spec.origin)


class Loop:
    """Called with its arrays and then its numbers. It returns a count, where it makes one.

    An array is described by its dtype and a letter or digit for each axis, such as "float32 hw".
    Those that it `writes` must be dense; the rest are made so.
    """

    def __init__(self, name: str, reads: str, writes: str, *numbers: type) -> None:
        self._name, self._reads = name, len(reads.split(","))
        self._arrays = [each.split() for each in f"{reads},{writes}".split(",")]
        self._numbers = [ctypes.c_float if each is float else ctypes.c_long for each in numbers]

    def __call__(self, *arguments: Any) -> int:
        reads = [np.ascontiguousarray(each) for each in arguments[: self._reads]]
        writes: tuple[NDArray[Any], ...] = arguments[self._reads : len(self._arrays)]
        function, sizes = _checked(self, *[(a.dtype, a.shape) for a in (*reads, *writes)])
        if not all(each.flags.carray for each in writes):
            raise ValueError(f"{self._name} can only write to dense arrays")
        pointers = [each.ctypes.data for each in (*reads, *writes)]
        if (count := function(*sizes, *pointers, *arguments[len(pointers) :])) < 0:
            raise ValueError(f"{self._name} cannot take the sizes {sizes}")
        return int(count)


@lru_cache(256)
def _checked(loop: Loop, *arrays: tuple[np.dtype[Any], tuple[int, ...]]) -> tuple[Any, list[int]]:
    """The C function, and the sizes that the letters stand for."""
    sizes: dict[str, int] = {}
    for (dtype, shape), (wanted, axes) in zip(arrays, loop._arrays, strict=True):
        expected = tuple(
            int(axis) if axis.isdigit() else sizes.setdefault(axis, size)
            for axis, size in zip(axes, shape, strict=True)
        )
        if dtype != wanted or shape != expected or not 0 < min(shape) <= max(shape) <= _MAX_SIDE:
            raise ValueError(f"{loop._name} takes {wanted} {axes}, not {dtype} {shape}")
    function = library()[loop._name]
    pointers = [ctypes.c_void_p] * len(arrays)
    function.argtypes = [*[ctypes.c_long] * len(sizes), *pointers, *loop._numbers]
    function.restype = ctypes.c_long
    return function, list(sizes.values())


_STRIPS = "uint8 hW, uint8 hW"

shrink = Loop("shrink", "uint8 HW", "uint8 hw")
match_railings = Loop("match_railings", f"{_STRIPS}, float32 hw", "int64 N5, float32 1", float, int)
match_bars = Loop("match_bars", f"{_STRIPS}, float32 hw, bool hw", "int64 N5", float, int, float)
match_near = Loop("match_near", f"{_STRIPS}, bool ab", "int64 ab", int)
walk = Loop(
    "walk",
    "float32 hw, float32 hw, float32 hw, float32 hw, bool hw",
    "bool 5hw, int32 hw, float32 hw",
    *[float] * 5,
)
bin_ground = Loop(
    "bin_ground",
    "float32 hw, float32 hw, float32 hw, bool hw, float32 R",
    "float32 RS, bool RS",
    *[float] * 2,
)
probe_ground = Loop(
    "probe_ground",
    "float32 hw, bool hw, bool hw, float32 3RS, float32 RS, float32 3, uint16 XY",
    "bool XY",
    *[float] * 5,
)
