"""The rows' error, from the matches of one pair."""

from dataclasses import dataclass

import numpy as np

from stereo3d_ros.camera.correction import Correction, terms
from stereo3d_ros.camera.self_calibration.evidence import (
    Estimate,
    Evidence,
    covariance_of,
    regress,
    weigh,
)
from stereo3d_ros.camera.self_calibration.features import Features, Indices, Patches
from stereo3d_ros.geometry import Floats, StereoRig

_MIN_MATCHES = 15
_MIN_AGREEING = 0.3
_NOISE, _INLIER, _NEAR_MISS = 0.2, 0.8, 16  # pixels
_MIN_CORRELATION = 0.85
_GLANCED, _HELD = 20, 0.6  # corners, and pixels
_GLANCE_ROUNDS = 4
_TRIALS = 48
# What pitch, roll, yaw and a change of focal length do to the rows, in TERMS.
_TURNS = ((1, 0, 0, 0, 0, 1), (0, 1, 0, 0, 0, 0), (0, 0, 0, 0, 0.3, 0), (0, 0, 0.3, 0, 0, 0))


@dataclass(frozen=True, eq=False)
class MatchedPair:
    """A pair's corners that agree on one error of the rows."""

    left: Features
    right: Features
    applied: Correction  # what `right` has been warped by
    corners: Indices  # (N,) of `left`
    partners: Floats  # (N, 2) pixels of the right image without any correction
    likeness: Floats  # (N,) correlations
    rows: Floats  # (6,) this pair's own fit
    evidence: Evidence

    @property
    def points(self) -> Floats:
        """(N, 2) pixels of the left image."""
        return self.left.points[self.corners]

    def row_errors(self, rows: Floats) -> Floats:
        """(N,) pixels that would be left by that correction of the rows."""
        return (self.partners - self.points)[:, 1] - terms(self.applied.rig, self.partners) @ rows


def row_prior(rig: StereoRig) -> Estimate:
    return Estimate(np.zeros(6), covariance_of(rig, _TURNS, (2, 0.3, 0.3, 0.3, 0.3, 0.2)))


def implied_disparity(rig: StereoRig, rows: Floats) -> Floats:
    """(6,): the roll, pitch and zoom that move rows move columns as well."""
    pitch, roll, zoom = rows[:3]
    aspect = rig.fx / rig.fy
    return aspect * np.array([0, zoom, -roll, 0, pitch, 0])


def match_pair(left: Features, right: Features, applied: Correction) -> MatchedPair | None:
    """None where there is too little texture, or no smooth error explains the matches."""
    corners, others = left.match(right)
    if len(corners) < _MIN_MATCHES:
        return None
    ends, likeness = Patches(left, left.points[corners]).find(right, right.points[others])
    found = likeness > _MIN_CORRELATION
    corners, partners = corners[found], applied.sources(ends[found])
    if len(corners) < _MIN_MATCHES:
        return None
    rig, noise = applied.rig, _NOISE * left.unit
    design, gaps = terms(rig, partners), (partners - left.points[corners])[:, 1]
    rows = regress(design, gaps, _consensus(design, gaps, left.unit), row_prior(rig), noise)
    errors = np.abs(gaps - design @ rows) / left.unit
    # Near misses speak against the fit. False matches along a bare room's edges land anywhere.
    agree, near = errors < _INLIER, errors < _NEAR_MISS
    if agree.sum() < max(_MIN_MATCHES, _MIN_AGREEING * len(agree), near.sum() / 2):
        return None
    evidence = weigh(design, gaps, rows, noise)
    matches = corners[agree], partners[agree], likeness[found][agree]
    return MatchedPair(left, right, applied, *matches, rows, evidence)


def rows_hold(left: Features, right: Features, applied: Correction, rows: Floats) -> bool:
    """A quick look at whether the rows' error is still `rows`. In doubt, it says no."""
    points, guesses = left.match_along_rows(right, _GLANCED)
    if not len(points):
        return False
    ends, likeness = Patches(left, points).find(right, guesses, rounds=_GLANCE_ROUNDS)
    partners = applied.sources(ends)
    errors = (partners - points)[:, 1] - terms(applied.rig, partners) @ rows
    found = likeness > _MIN_CORRELATION
    near = found & (np.abs(errors) < _HELD * left.unit)
    return bool(near.sum() >= max(_GLANCED / 4, 0.7 * found.sum()))


def _consensus(design: Floats, gaps: Floats, unit: int) -> Floats:
    """(6,) the plane that most matches lie near, by RANSAC with a fixed seed."""
    picks = np.random.default_rng(0).integers(len(gaps), size=(_TRIALS, 3))
    samples, transposed = design[picks, :3], design[picks, :3].transpose(0, 2, 1)
    planes = np.linalg.solve(
        transposed @ samples + 1e-6 * np.eye(3), transposed @ gaps[picks, None]
    )
    costs = np.minimum(np.abs(planes[..., 0] @ design[:, :3].T - gaps), 2 * unit).sum(1)
    return np.append(planes[costs.argmin(), :, 0], np.zeros(3))
