"""Independent streams of random numbers from one seed."""

import numpy as np

from stereo3d_ros.errors import Stereo3DError

FIRST_TEST_SEED = 1_000_000
"""Seeds from here up are for measuring. Training stays below."""

_STREAMS = (
    "street",
    "interior",
    "clutter",
    "rig",
    "ground",
    "drive",
    "pavement",
    "yard",
    "looks",
    "warehouse",
    "lane",
)  # append only


def seeded(seed: int, stream: str) -> np.random.Generator:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise Stereo3DError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    return np.random.default_rng([seed, _STREAMS.index(stream)])
