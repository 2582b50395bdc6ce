"""The disparity's error, from the camera's motion: only the right one keeps the scene rigid.

Corners are followed from a keyframe to a later pair. A small bundle adjustment finds the step's
pose and each corner's depth, and both are then eliminated, which leaves evidence on the error.
"""

from dataclasses import dataclass
from enum import Enum

import cv2
import numpy as np

from stereo3d_ros.camera.correction import YAW, Correction, terms
from stereo3d_ros.camera.self_calibration.evidence import Estimate, Evidence, covariance_of
from stereo3d_ros.camera.self_calibration.features import Features, Mask, Patches
from stereo3d_ros.camera.self_calibration.rows import MatchedPair
from stereo3d_ros.geometry import Floats, StereoRig

_MIN_TRACKS = 15
_MIN_CORRELATION = 0.95  # a patch that holds two depths changes more, and biases the fit
_NOISE = np.array([0.15, 0.3, 0.3, 0.15])  # pixels: disparity before; column, row, disparity after
_STILL_FLOW, _STILL_SHARE = 0.7, 0.3  # so many corners that stay put are a background
_TRIALS, _COARSE_INLIER = 150, 3.0  # pixels
_MIN_AGREEING, _MIN_RIGID = 0.3, 0.6  # of the matches by descriptor, and of the aligned tracks
# The nearer corners' change of depth, over their depth. Motion to the side does not count: there an
# offset looks like a turn, and people who cross look like a scene.
_MIN_APPROACH = 0.06
_COARSE_SCALES, _FINE_SCALES = (30, 15, 8), (6, 4, 3, 3)  # in _NOISE
_ODOMETRY_NOISE = 0.02, 0.01  # of a step's length, and metres
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)  # p -> the slope of w x p by w


class Unusable(Enum):
    """Why a step says nothing of the disparity."""

    STILL = "the camera stands still"
    SHORT = "the camera turns on the spot, or hardly moves forward or back"
    MOVING = "most of what is seen moves, or the view changes too much"
    LOST = "too little of one pair is seen again in the next"


def disparity_prior(rig: StereoRig, mean: Floats) -> Estimate:
    return Estimate(mean, covariance_of(rig, [YAW.tolist()], (1, 0.3, 0.1, 0.5, 0.1, 0.05)))


@dataclass(frozen=True, eq=False)
class CornerTracks:
    """N corners in two pairs, with no correction. Pixels are (N, 2), and disparities (N,)."""

    rig: StereoRig
    unit: int
    before: Floats  # in the left images
    after: Floats
    partners_before: Floats  # in the right images
    partners_after: Floats | None = None


class StepFit:
    """The fit of one step. `translation` is in baselines, and `error` (6,) in TERMS."""

    def __init__(self, pose: Floats, error: Floats) -> None:
        self.rotation: Floats = np.asarray(cv2.Rodrigues(pose[:3])[0], np.float64)
        self.translation, self.error = pose[3:], error

    def fit(self, tracks: CornerTracks, scales: tuple[float, ...] = _FINE_SCALES) -> None:
        """Gauss-Newton on the pose and the yaw, with outliers cut ever more sharply."""
        rig, self.tracks = tracks.rig, tracks
        rays, seen = _rays(rig, tracks.before), np.zeros((len(tracks.before), 4))
        weights, design = 1 / (_NOISE * tracks.unit), np.zeros((len(rays), 4, 6))
        seen[:, 1:3] = _rays(rig, tracks.after)[:, :2]
        ends = (0, tracks.before, tracks.partners_before), (3, tracks.after, tracks.partners_after)
        for index, left, right in ends:
            if right is None:
                weights[index] = 0
            else:
                seen[:, index] = (left - right)[:, 0] - rig.disparity_offset
                design[:, index] = terms(rig, right)
        free = np.zeros((12, 7))
        free[:6, :6], free[6:, 6] = np.eye(6), YAW
        damping = np.diag([1e-6] * 6 + [0.3])
        disparity = seen[:, 0] + design[:, 0] @ self.error
        for scale in scales:
            errors, by_depth, jacobian = self._linearised(rays, disparity, rig.fx)
            errors = (errors - seen - design @ self.error) * weights
            jacobian = np.concatenate([jacobian, -design], 2) * weights[:, None]
            by_depth *= weights
            inverse = by_depth / np.einsum("ni,ni->n", by_depth, by_depth)[:, None]
            own, coupling = np.einsum("ni,ni->n", inverse, errors), inverse[:, None] @ jacobian
            errors -= by_depth * own[:, None]
            jacobian -= by_depth[..., None] * coupling
            squares = np.einsum("ni,ni->n", errors, errors)
            root = 1 / (1 + squares / scale**2)
            rows = (jacobian * root[:, None, None]).reshape(-1, 12)
            information, gradient = rows.T @ rows, rows.T @ (errors * root[:, None]).ravel()
            change = -free @ np.linalg.solve(free.T @ information @ free + damping, gradient @ free)
            self._normal = information, gradient + information @ change
            disparity = disparity - own - coupling[:, 0] @ change
            self.rotation = cv2.Rodrigues(change[:3])[0] @ self.rotation
            self.translation, self.error = self.translation + change[3:6], self.error + change[6:]
        self.rigid = squares < (1.5 * scale) ** 2
        near = np.percentile(np.abs(disparity), 80)
        self.approach = float(near * abs(self.translation[2]) / rig.fx)

    def predict(self, rig: StereoRig, points: Floats, disparity: Floats) -> tuple[Floats, Floats]:
        """Where (N, 2) left pixels go, and (N,) how much larger they look there."""
        moved = _rays(rig, points) @ self.rotation.T + disparity[:, None] * self.translation
        scales = rig.fx / np.maximum(moved[:, 2], 0.1 * rig.fx)
        return moved[:, :2] * scales[:, None] * (1, rig.fy / rig.fx) + (rig.cx, rig.cy), scales

    def evidence(self, distance: float | None = None) -> Evidence:
        """On TERMS and a seventh value: the share by which odometry's `distance` is too long."""
        information, gradient = np.pad(self._normal[0], (0, 1)), np.append(self._normal[1], 0)
        if distance is not None:
            baseline, length = self.tracks.rig.baseline, np.linalg.norm(self.translation)
            noise = _ODOMETRY_NOISE[0] * distance + _ODOMETRY_NOISE[1]
            row = np.zeros(13)
            row[3:6], row[12] = baseline * self.translation / length, distance
            error = baseline * length - distance
            weight = 1 / (noise * (1 + (error / (3 * noise)) ** 2)) ** 2  # wheels slip
            information += weight * np.outer(row, row)
            gradient += weight * error * row
        through_pose = np.linalg.solve(
            information[:6, :6] + 1e-6 * np.eye(6), information[:6, 6:]
        ).T
        reduced = information[6:, 6:] - through_pose @ information[:6, 6:]
        gradient = gradient[6:] - through_pose @ gradient[:6]
        return Evidence(reduced, reduced @ np.append(self.error, 0) - gradient)

    def _linearised(
        self, rays: Floats, disparity: Floats, focal: float
    ) -> tuple[Floats, Floats, Floats]:
        """(N, 4) what would be seen, its slope by disparity, and (N, 4, 6) by the pose."""
        turned = rays @ self.rotation.T
        moved = turned + disparity[:, None] * self.translation
        scales = focal / np.maximum(moved[:, 2], 0.1 * focal)
        seen = np.column_stack([disparity, moved[:, :2] * scales[:, None], disparity * scales])
        by_point = np.zeros((len(rays), 4, 3))
        by_point[:, 1, 0] = by_point[:, 2, 1] = scales
        by_point[:, 1:, 2] = -seen[:, 1:] * (scales / focal)[:, None]
        by_depth = by_point @ self.translation
        by_depth[:, 0] += 1
        by_depth[:, 3] += scales
        by_turn = by_point @ (turned @ _CROSS).reshape(-1, 3, 3)
        return seen, by_depth, np.concatenate([by_turn, by_point * disparity[:, None, None]], 2)


def follow(
    key: MatchedPair, left: Features, right: Features, applied: Correction, error: Floats
) -> StepFit | Unusable:
    """The step to a later pair, whose right image has been warped by `applied`.

    `error` (6,) is the disparity's, as far as it is known.
    """
    rig, unit, points = key.applied.rig, key.left.unit, key.points
    ours, theirs = key.left.match(left, key.corners)
    if len(ours) < _MIN_TRACKS:
        return Unusable.LOST
    ends = left.points[theirs]
    if np.mean(np.abs(ends - points[ours]).max(1) < _STILL_FLOW * unit) > _STILL_SHARE:
        return Unusable.STILL
    measured = (points - key.partners)[:, 0] - rig.disparity_offset
    design = terms(rig, key.partners)
    rays = _rays(rig, points[ours]), _rays(rig, ends)
    pose, agree = _consensus(*rays, (measured + design @ error)[ours], _COARSE_INLIER * unit)
    if agree.sum() < max(_MIN_TRACKS, _MIN_AGREEING * len(agree)):
        return Unusable.MOVING
    step, ours = StepFit(pose, error), ours[agree]
    step.fit(CornerTracks(rig, unit, points[ours], ends[agree], key.partners[ours]), _COARSE_SCALES)
    if step.approach < _MIN_APPROACH:
        return Unusable.SHORT

    # With the pose known, every corner can be looked for, at the size that it now has.
    disparity = measured + design @ step.error
    guesses, scales = step.predict(rig, points, disparity)
    patches = Patches(key.left, points)
    after, likeness = patches.find(left, guesses, scales)
    guesses = after - np.outer(disparity * scales + rig.disparity_offset, (1, 0))
    gaps = np.transpose([step.error - applied.disparity, key.rows - applied.rows])
    partners, also = patches.find(right, guesses + terms(rig, guesses) @ gaps, scales)
    found = np.min([key.likeness, likeness, also], 0) > _MIN_CORRELATION
    if found.sum() < _MIN_TRACKS:
        return Unusable.LOST
    partners = applied.sources(partners[found])
    step.fit(CornerTracks(rig, unit, points[found], after[found], key.partners[found], partners))
    if step.rigid.sum() < max(_MIN_TRACKS, _MIN_RIGID * len(step.rigid)):
        return Unusable.MOVING
    return Unusable.SHORT if step.approach < _MIN_APPROACH else step


def _consensus(
    before: Floats, after: Floats, disparity: Floats, near: float
) -> tuple[Floats, Mask]:
    """The (6,) turn and translation that most of the (N, 3) rays agree on, and which do.

    This is RANSAC on the equations of a small turn. PnP would need the depths to be right; here a
    seventh unknown takes up the disparity's offset.
    """
    focal = before[0, 2]
    slopes = np.zeros((len(before), 3, 7))
    slopes[:, :, :3] = (before @ _CROSS).reshape(-1, 3, 3)
    slopes[:, :, 3:6], slopes[:, 2, 6] = disparity[:, None, None] * np.eye(3), 1
    design = slopes[:, :2] - after[:, :2, None] / focal * slopes[:, 2:]
    flow = (after - before)[:, :2]
    picks = np.random.default_rng(0).integers(len(before), size=(_TRIALS, 4))
    rows = design[picks].reshape(-1, 8, 7).transpose(0, 2, 1)
    normal = rows @ rows.transpose(0, 2, 1) + np.diag([1e-6] * 6 + [0.01])
    poses = np.linalg.solve(normal, rows @ flow[picks].reshape(-1, 8, 1))[..., 0]
    errors = np.abs((design.reshape(-1, 7) @ poses.T).reshape(len(flow), 2, -1) - flow[..., None])
    errors = np.maximum(errors[:, 0], errors[:, 1])
    best = np.minimum(errors, near).sum(0).argmin()
    return poses[best, :6], errors[:, best] < near


def _rays(rig: StereoRig, pixels: Floats) -> Floats:
    """(N, 3), each of depth fx."""
    centred = (pixels - (rig.cx, rig.cy)) * (1, rig.fx / rig.fy)
    return np.column_stack([centred, np.full(len(pixels), rig.fx)])
