"""The disparity's error, from a LiDAR scan."""

import numpy as np

from stereo3d_ros.camera.correction import terms
from stereo3d_ros.camera.self_calibration.evidence import Evidence, regress, weigh
from stereo3d_ros.camera.self_calibration.features import Patches
from stereo3d_ros.camera.self_calibration.motion import disparity_prior
from stereo3d_ros.camera.self_calibration.rows import MatchedPair
from stereo3d_ros.geometry import Floats, project

_MIN_POINTS = 30
_NEIGHBOURS, _REACH = 3, 4.0  # returns around each corner, and pixels
_NOISE = 0.25  # pixels
_MIN_CORRELATION = 0.93
_MIN_DEPTH = 0.2  # metres


def compare_with_scan(pair: MatchedPair, scan: Floats) -> Evidence | None:
    """`scan` is (N, 3) in the left optical frame, metres. None if too little of it is matched."""
    from scipy.spatial import KDTree

    rig, unit = pair.applied.rig, pair.left.unit
    scan = scan[np.isfinite(scan).all(1) & (scan[:, 2] > _MIN_DEPTH)]
    if len(scan) < _MIN_POINTS:
        return None
    pixels = project(scan, rig.left_projection)
    distances, nearest = KDTree(pixels).query(pair.points, _NEIGHBOURS)
    corners, places = np.nonzero(distances < _REACH * unit)
    returns, first = np.unique(nearest[corners, places], return_index=True)
    if len(returns) < _MIN_POINTS:
        return None
    points, corners = pixels[returns], corners[first]
    guesses = points + (pair.partners - pair.points)[corners]
    ends, likeness = Patches(pair.left, points).find(pair.right, guesses)
    if (found := likeness > _MIN_CORRELATION).sum() < _MIN_POINTS:
        return None
    measured = (points - ends)[:, 0] - rig.disparity_offset
    gaps = (rig.fx * rig.baseline / scan[returns, 2] - measured)[found]
    design, noise = terms(rig, ends[found]), _NOISE * unit
    start = np.array([np.median(gaps), 0, 0, 0, 0, 0])
    fit = regress(design, gaps, start, disparity_prior(rig, np.zeros(6)), noise)
    if np.median(np.abs(gaps - design @ fit)) > 4 * noise:  # it is not of this scene
        return None
    return weigh(design, gaps, fit, noise)
