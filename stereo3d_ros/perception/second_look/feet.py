"""Blank or repeating faces, such as walls and fences, whose depth shows at the ground."""

import cv2
import numpy as np

from stereo3d_ros.perception.disparity_map import DisparityMap, Mask
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.second_look.found import NOTHING, Found
from stereo3d_ros.perception.second_look.strips import Indices

_LEAST_DISPARITY = 8  # px
_LEAST_CONFIDENCE = 0.02  # under this, one camera does not see it at all
_UPRIGHT = 0.75, 1.07  # times the foot's distance
_FOOT = 0.12  # of the camera's height: the ground, and above twice this no longer the ground
_BLUR = 2  # rows by which the network carries the ground on up a face
_MARKED = 0.25  # m of the face
_WIDE = np.ones((3, 7), np.uint8)
_FEWEST = 8  # entries: what is left of that in a corner of the maps


def find_feet(maps: DisparityMap, projection: GridProjection) -> Found:
    """Unsure entries that the network guesses to stand upright where the seen ground ends."""
    last_row, width = len(maps.disparity) - 1, maps.disparity.shape[1]
    height, stride = projection.mounting.height, maps.preprocessor.spec.disparity_stride
    in_view = np.arange(0, width * stride, stride, dtype=np.float32)  # the largest disparities
    guessed_z = projection.rays[2] * maps.depth + height
    is_open = ~maps.confident & (maps.confidence > _LEAST_CONFIDENCE) & (guessed_z > 0)
    is_open &= (maps.disparity > _LEAST_DISPARITY) & (guessed_z < 4 * _FOOT * height + _MARKED)
    is_open &= maps.disparity < in_view
    cores = cv2.erode(is_open.view(np.uint8), _WIDE)
    if not cv2.countNonZero(cores):
        return NOTHING
    rows, columns = np.divmod(cv2.dilate(cores, _WIDE).view(bool).ravel().nonzero()[0], width)
    feet = _next_below(maps.confident, rows, columns) + _BLUR
    kept = feet <= last_row
    rows, columns, feet = rows[kept], columns[kept], feet[kept]
    rays, depths = projection.rays[2:].reshape(2, -1), maps.depth
    at, feet = rows * width + columns, feet * width + columns
    foot_z, foot_distance = rays.take(feet, 1) * depths.take(feet)
    fall, reach = rays.take(at, 1)
    depth = foot_distance / reach
    rise, guess = fall * depth - foot_z, depths.take(at) / depth
    is_face = (np.abs(foot_z + height) < _FOOT * height) & (guess > _UPRIGHT[0])
    is_face &= (guess < _UPRIGHT[1]) & (rise > _FOOT * height)
    is_face &= maps.confident.take(feet)
    is_face &= rise < 2 * _FOOT * height + _MARKED
    if np.count_nonzero(is_face) < _FEWEST:
        return NOTHING
    face = np.zeros(is_open.shape, np.uint8)
    face[rows, columns] = is_face
    is_face = cv2.morphologyEx(face, cv2.MORPH_OPEN, _WIDE)[rows, columns] > 0
    disparity = np.float32(maps.preprocessor.focal_baseline) / depth[is_face]
    return Found(rows[is_face], columns[is_face], disparity)


def _next_below(mask: Mask, rows: Indices, columns: Indices) -> Indices:
    """(N,) entries in row order -> the first row from each down that is set, or one past them."""
    top, left = rows[0], columns.min()
    part = mask[top:, left : columns.max() + 1].view(np.uint8)
    by_column = cv2.copyMakeBorder(cv2.transpose(part), 0, 0, 0, 1, cv2.BORDER_CONSTANT, value=1)
    places = by_column.view(bool).ravel().nonzero()[0]
    firsts = (columns - left) * by_column.shape[1] - top
    return np.asarray(places[places.searchsorted(firsts + rows)] - firsts)
