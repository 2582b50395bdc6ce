"""A second look at the images, for what the network's maps get wrong or leave open.

It amends the maps, so depth, occupancy and free space still follow one rule.
"""

import cv2
import numpy as np

from stereo3d_ros.backends import Arrays
from stereo3d_ros.perception.body import Body
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.second_look.bars import find_bars
from stereo3d_ros.perception.second_look.feet import find_feet
from stereo3d_ros.perception.second_look.found import Found, joined
from stereo3d_ros.perception.second_look.lenses import find_spoiled
from stereo3d_ros.perception.second_look.near import find_too_near
from stereo3d_ros.perception.second_look.railings import find_railings
from stereo3d_ros.perception.second_look.strips import Strips

_MIN_AGREEMENT = 0.15
"""Where hardly anything matches, a part that does not is no sign of a thin thing."""
_RING = np.pad(np.zeros((3, 3), np.uint8), 1, constant_values=1)


def look_again(
    maps: DisparityMap, images: Arrays, projection: GridProjection, body: Body
) -> tuple[DisparityMap, str | None]:
    """The amended maps without the robot's footprint, and which lens is spoiled, if one is.

    `images` are the graph's inputs.
    """
    strips = Strips(images, maps)
    parts = [] if projection.source == "assumed" else [find_feet(maps, projection)]
    railings, agreement = find_railings(strips)
    if agreement > _MIN_AGREEMENT:
        parts.append(joined(strips, [railings, find_bars(strips)]))
    parts.append(find_too_near(strips))
    maps = _with(_without_specks(maps), parts, projection)
    maps = body.beyond_footprint(maps, projection)
    spoiled, cause = find_spoiled(strips, maps, is_turned=body.origin is not None)
    return maps.without(spoiled).showing(strips.left), cause


def _without_specks(maps: DisparityMap) -> DisparityMap:
    """A few entries that are far nearer than all around them are a wrong match."""
    disparity = maps.disparity * maps.confident
    is_speck = cv2.scaleAdd(cv2.dilate(disparity, _RING), -1.5, disparity) > 2
    return maps.without(is_speck, 0) if is_speck.any() else maps


def _with(maps: DisparityMap, parts: list[Found], projection: GridProjection) -> DisparityMap:
    if not any(len(part.rows) for part in parts):
        return maps
    rows, columns, disparity = (np.concatenate(each) for each in zip(*parts, strict=True))
    kept = maps.confidence[rows, columns] >= 0  # not under the robot's mask
    # What is found may hide a surface, but never replaces a nearer one.
    kept &= ~maps.confident[rows, columns] | (disparity > maps.disparity[rows, columns])
    kept = np.flatnonzero(kept)[np.argsort(disparity[kept])]  # the nearest is written last
    rows, columns, disparity = rows[kept], columns[kept], disparity[kept]
    return maps.amended(rows, columns, disparity, projection.voxels_of(rows, columns, disparity))
