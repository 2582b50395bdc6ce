"""Noticing a camera that sends one image again and again, as a hung driver does."""

import zlib

import numpy as np

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.problems import WARN, Problem, Problems

MAX_REPEATS = 4  # a driver may send each frame a few times, to keep up a rate


class Repeats:
    """Counts each side's repeats. It keeps checksums only, so a source may use its arrays again."""

    def __init__(self) -> None:
        self._checksums: list[tuple[int, int | None] | None] = [None, None]
        self._counts = [0, 0]
        self._passed_over = 0

    @property
    def count(self) -> int:
        """Of the side with more. The very first repeat is not counted."""
        return max(self._counts)

    def pass_over(self, pairs: int) -> None:
        """These were dropped unseen. If the next is a repeat, they surely were too."""
        self._passed_over = pairs

    def add(self, left: Pixels, right: Pixels) -> Problems:
        """Take the next pair, before any correction."""
        for side, image in enumerate((left, right)):
            before, row = self._checksums[side], _checksum(image[len(image) // 2])
            # With a real sensor's noise, one row settles it.
            now = self._checksums[side] = (
                row,
                _checksum(image) if before and before[0] == row else None,
            )
            self._counts[side] = self._counts[side] + 1 + self._passed_over if now == before else 0
        self._passed_over = 0
        stuck = [side for side, n in zip(SIDES, self._counts, strict=True) if n >= MAX_REPEATS]
        if not stuck:
            return {}
        who = "Both cameras repeat" if len(stuck) == 2 else f"The {stuck[0]} camera repeats"
        text = f"{who} one frame bit for bit. Check the driver, unless it is a simulator at rest."
        return {"repeats": Problem(WARN, text)}


def _checksum(pixels: Pixels) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels).data)
