"""Stand-ins for the checkpoints of LIGA-Stereo's and DSGN++'s authors, and a pair to run them on.

benchmarks/paper_agreement.py --record writes tests/models/authors/: the names and shapes in their
own layers' state_dict, and some of what those layers compute from these weights and this pair.
"""

import json
import math
import zlib
from pathlib import Path

import numpy as np
import torch

from stereo3d_ros.geometry import Mounting, StereoRig

RECORDS = Path(__file__).resolve().parents[1] / "models/authors"
# The least sizes that their pooling takes.
RIGS = {
    paper: StereoRig(201.7, 201.7, 121.3, 97.9, 0.54, width, 256, None, Mounting(1.65))
    for paper, width in (("liga", 512), ("dsgn++", 256))
}
VOLUME = {"volume_origin": [2, -2.46, -1.35], "volume_shape": [16, 24, 20]}


def record(paper):
    return json.loads((RECORDS / f"{paper}.json").read_text())


def weights(shapes):
    """Random, and each fixed by its name alone."""

    def weight(name, shape):
        if not shape:
            return torch.tensor(7)
        noise = np.random.RandomState(zlib.crc32(name.encode())).uniform(-1, 1, shape)
        if len(shape) > 1:
            return torch.tensor(noise * math.sqrt(3 / math.prod(shape[1:]))).float()
        return torch.tensor(0.3 * noise + name.endswith(("weight", "running_var"))).float()

    return {name: weight(name, shape) for name, shape in shapes.items()}


def pair(rig):
    left = np.random.RandomState(0).randint(0, 256, (rig.height, rig.width, 3), np.uint8)
    return left, np.roll(left, -30, 1)


def projections(rig, grid):
    """(1, 2, 3, 4), as a `Batch` holds them."""
    cameras = np.array([rig.left_projection, rig.right_projection])
    return torch.tensor(cameras @ rig.mounting.optical_from_ground @ grid.ground_from_index)[
        None
    ].float()


def thinned(values):
    """16 of a tensor's values, from all over it."""
    return values.flatten()[np.random.RandomState(0).randint(values.numel(), size=16)].tolist()
