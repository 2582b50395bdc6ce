"""Self-calibration from a whole recording."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from stereo3d_ros.camera.correction import Correction, rms, terms
from stereo3d_ros.camera.frame import CameraFrame, images_of
from stereo3d_ros.camera.lenses import Lenses
from stereo3d_ros.camera.self_calibration.evidence import Estimate, Evidence, pool, pool_kinds
from stereo3d_ros.camera.self_calibration.features import Features, reduction
from stereo3d_ros.camera.self_calibration.lidar import compare_with_scan
from stereo3d_ros.camera.self_calibration.motion import StepFit, Unusable, disparity_prior, follow
from stereo3d_ros.camera.self_calibration.rows import (
    MatchedPair,
    implied_disparity,
    match_pair,
    row_prior,
)
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, StereoRig

_CORNERS, _BUDGET = 1500, 1_000_000
_MIN_PERIOD_NS = 60_000_000  # pairs that follow each other more closely add little
_GAPS, _STEPS_PER_PAIR = (2, 4, 8, 16, 32), 2
_MIN_STEPS, _ENOUGH_STEPS, _ENOUGH_PAIRS = 5, 600, 600
_MIN_DOUBT, _MAX_DOUBT = 0.05, 0.25  # pixels; no number of steps averages out the matcher's bias
_REFIT_SCALES = 1.5, 1.5  # tight enough to shed people who walk along the way
_ODOMETRY_SCALE = 0.02  # how far its scale may be from the baseline's
_MIN_DISTANCE = 0.02  # metres; odometry that stands still while the images move is stuck


@dataclass(frozen=True, eq=False)
class Findings:
    """What a recording showed. Errors are in pixels."""

    correction: Correction
    pairs: int
    steps: int
    odometry_steps: int
    scans: int
    unusable: Counter[Unusable]  # pairs from which no step could be used, by the reason
    doubt: float | None  # the disparity's error that may be left; None if it was left alone
    matches: Floats  # (N, 2) pixels of the right images
    row_errors: Floats  # (N,) before the correction

    @property
    def row_errors_after(self) -> Floats:
        """(N,)."""
        return self.row_errors - terms(self.correction.rig, self.matches) @ self.correction.rows


class Calibrator:
    """Gathers evidence from one camera's uncorrected frames, in order."""

    def __init__(self, rig: StereoRig, lenses: Lenses | None = None) -> None:
        self.zero = Correction(rig, lenses=lenses)
        self._recent: deque[tuple[MatchedPair, Floats | None]] = deque(maxlen=max(_GAPS))
        self._latest: CameraFrame | None = None
        self._rows: list[Evidence] = []
        self._matches: list[Floats] = []
        self._steps: list[tuple[StepFit, float | None]] = []
        self._scans: list[Evidence] = []
        self._unusable = Counter[Unusable]()
        self._error: Floats = np.zeros(6)

    @property
    def is_empty(self) -> bool:
        return not self._rows

    @property
    def has_enough(self) -> bool:
        return len(self._steps) >= _ENOUGH_STEPS

    def add(self, frame: CameraFrame, pose: Floats | None, scan: Floats | None) -> None:
        """With odometry's (4, 4) pose, and (N, 3) LiDAR points in the left optical frame."""
        latest = self._latest
        if latest is None or frame.sequence != latest.sequence:
            self._recent.clear()
        elif 0 < frame.stamp_ns - latest.stamp_ns < _MIN_PERIOD_NS:
            return
        self._latest = frame
        left, right = (Features(image, _CORNERS, _BUDGET) for image in images_of(frame))
        if frame.blind or (pair := match_pair(left, right, self.zero)) is None:
            return
        self._rows.append(pair.evidence)
        if len(self._matches) < _ENOUGH_PAIRS:
            self._matches.append(np.column_stack([pair.partners, pair.row_errors(np.zeros(6))]))
        if scan is not None and (evidence := compare_with_scan(pair, scan)):
            self._scans.append(evidence)
        self._follow(pair, pose)
        self._recent.append((pair, pose))

    def solve(self) -> Findings:
        """Raises Stereo3DError if nothing was seen, or the error is past the bounds."""
        if not self._rows:
            raise Stereo3DError(
                "No pair has corners that match in both images. Record a lit scene with texture, "
                "and check the calibration, and which image is which."
            )
        rig = self.zero.rig
        rows = pool(self._rows, row_prior(rig)).mean
        disparity, doubt = self._disparity(implied_disparity(rig, rows))
        correction = replace(
            self.zero, rows=tuple(rows.round(4)), disparity=tuple(disparity.round(4))
        )
        if correction.excess:
            raise Stereo3DError(
                f"This is past what can be corrected: {correction.excess}. Calibrate the pair "
                "again with a target, or check that --rectified is right."
            )
        matches = np.concatenate(self._matches)
        measured = sum(distance is not None for _, distance in self._steps)
        counts = len(self._rows), len(self._steps), measured, len(self._scans)
        return Findings(correction, *counts, self._unusable, doubt, matches[:, :2], matches[:, 2])

    def _follow(self, pair: MatchedPair, pose: Floats | None) -> None:
        """From the nearest earlier pairs that are far enough away."""
        used, reason = 0, None
        for gap in (gap for gap in _GAPS if gap <= len(self._recent)):
            key, key_pose = self._recent[-gap]
            step = follow(key, pair.left, pair.right, self.zero, self._error)
            if isinstance(step, StepFit):
                self._steps.append((step, _distance(key_pose, pose)))
                self._error = self._error + (step.error - self._error) / min(len(self._steps), 10)
                used += 1
            else:
                reason = reason or step
            if used == _STEPS_PER_PAIR or step in (Unusable.LOST, Unusable.MOVING):
                break
        if reason and not used:
            self._unusable[reason] += 1

    def _disparity(self, implied: Floats) -> tuple[Floats, float | None]:
        """(6,) the error and its doubt, or `implied` and None where too little shows it."""
        rig, steps = self.zero.rig, self._steps if len(self._steps) >= _MIN_STEPS else []
        if not steps and not self._scans:
            return implied, None
        prior = disparity_prior(rig, implied)
        prior = Estimate(np.append(implied, 0), np.pad(prior.covariance, (0, 1)))
        prior.covariance[6, 6] = _ODOMETRY_SCALE**2
        scans = [Evidence(*(np.pad(part, (0, 1)) for part in each)) for each in self._scans]
        motion = [step.evidence(distance) for step, distance in steps]
        for _ in range(2):  # each step is fitted again, from what all of them agree on
            error = pool_kinds((motion, scans), prior).mean[:6]
            for step, _ in steps:
                step.error = error
                step.fit(step.tracks, _REFIT_SCALES)
            motion = [step.evidence(distance) for step, distance in steps]
        mean, covariance = pool_kinds((motion, scans), prior)
        doubt = max(float(np.sqrt(covariance[0, 0])), _MIN_DOUBT * reduction(rig.width))
        # Neighbouring steps share their corners, so the two halves' disagreement counts too.
        early = motion[: len(motion) // 2], scans[: len(scans) // 2]
        late = motion[len(motion) // 2 :], scans[len(scans) // 2 :]
        if any(early):
            apart = pool_kinds(early, prior).mean - pool_kinds(late, prior).mean
            doubt = max(doubt, rms(rig, apart[:6]) / 2)
        if doubt > max(_MAX_DOUBT * reduction(rig.width), rms(rig, mean[:6] - implied) / 3):
            return implied, None
        return mean[:6], doubt


def _distance(before: Floats | None, after: Floats | None) -> float | None:
    if before is None or after is None:
        return None
    distance = float(np.linalg.norm((after - before)[:3, 3]))
    return distance if distance > _MIN_DISTANCE else None
