"""Steps and drops, found by walking up each column of the maps, away from the robot.

Every array is (h, w) with the nearest row first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.disparity_map import Map, Mask
from stereo3d_ros.perception.grid_projection import REACH, GridProjection

ROUGHNESS = 0.1  # m, by which ground may be uneven
_MIN_CLEARANCE = 0.6  # of the camera's height, by which raised ground must pass under it


class Columns(NamedTuple):
    """Each entry's point. Lengths are metres."""

    disparity: Map
    z: Map
    distance: Map
    error: Map
    """Of `z`."""
    is_seen: Mask


class Edges(NamedTuple):
    is_seen: Mask
    """And no wrong match behind the floor."""
    is_joined: Mask
    """Level ground, with no edge between it and the robot."""
    steps: Mask
    """Entries that are too high to be reached from the ground before them."""
    drops: Mask
    """Those that are too low, over several columns."""
    past_drops: Mask
    """Those, and all that follow until the column is back at the height that it left."""
    from_rows: NDArray[np.int32]
    """The last ground before each drop; -1 for the ground under the robot."""
    from_z: Map
    has_drops: bool


def find_edges(
    columns: Columns, projection: GridProjection, max_step: float, max_drop: float
) -> Edges:
    shape, preprocessor = columns.z.shape, projection.preprocessor
    # Down the image, a plane's disparity grows by the baseline over its distance from the camera.
    clearance = _MIN_CLEARANCE * max(projection.mounting.height, 0.01)
    max_growth = preprocessor.spec.disparity_stride * preprocessor.rig.baseline / clearance
    masks = np.empty((5, *shape), bool)
    rows, z = np.empty(shape, np.int32), np.empty(shape, np.float32)
    limits = max_step, max_drop, max_growth, ROUGHNESS, REACH
    has_drops = bool(loops.walk(*columns, masks, rows, z, *limits))
    is_seen, is_joined, steps, drops, past_drops = masks
    return Edges(is_seen, is_joined, steps, drops, past_drops, rows, z, has_drops)
