"""Self-calibration while running. It goes by pairs and stamps, so replay does the same."""

import logging
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stereo3d_ros.camera.correction import Correction, rms
from stereo3d_ros.camera.rectified_image import RectifiedImage
from stereo3d_ros.camera.self_calibration.evidence import Evidence, combine, pool
from stereo3d_ros.camera.self_calibration.features import Features, reduction
from stereo3d_ros.camera.self_calibration.motion import StepFit, Unusable, disparity_prior, follow
from stereo3d_ros.camera.self_calibration.rows import (
    MatchedPair,
    implied_disparity,
    match_pair,
    row_prior,
    rows_hold,
)
from stereo3d_ros.geometry import Floats

_log = logging.getLogger(__name__)

DRIFT_KEYS = "row_drift_px", "disparity_drift_px", "row_correction_px", "disparity_correction_px"

# Pairs between quick looks at the rows, and between keyframes while learning and once settled.
_GLANCE_PERIOD, _LEARNING_PERIOD, _SETTLED_PERIOD = 4, 16, 64
_LEAST_PERIOD_NS = 25_000_000  # A faster camera drifts no faster, and has less time to spare.
_CORNERS, _BUDGET = 400, 150_000
_REMEMBERED_PAIRS, _REMEMBERED_STEPS = 8, 24
_MIN_STEPS, _SETTLED_STEPS, _OVERRULING_STEPS = 5, 6, 3
_FIRST_GAP, _MAX_GAP = 2, 64  # pairs from a keyframe to the one that it is followed into
_GOOD_APPROACH = 0.12, 0.35
# In pixels, as the root mean square over the image. The images are left alone up to a dead band.
_ROW_BAND, _DISPARITY_BAND = 0.5, 0.25
_ROW_STEP, _DISPARITY_STEP = 0.1, 0.05  # the least changes that are worth new maps
_KNOCK, _SURPRISE = 0.6, 0.35  # of the rows, and of one step's disparity
_MAX_SLEW, _SLEW_PERIOD = 0.8, 8  # and pairs


class Drift(NamedTuple):
    """How far a camera is from its calibration, in pixels. None has not been measured yet."""

    rows: float | None
    disparity: float | None
    applied: Correction  # what the right image has been warped by
    excess: str | None = None  # why the error cannot be corrected, while that is so

    def values(self) -> dict[str, float | None]:
        """For diagnostics and run.json."""
        figures = self.rows, self.disparity, self.applied.row_drift, self.applied.disparity_drift
        return {k: v and round(v, 3) for k, v in zip(DRIFT_KEYS, figures, strict=True)}


class DriftTracker:
    """Takes one camera's rectified pairs in order, and keeps `applied` up with their error."""

    def __init__(self, start: Correction) -> None:
        self.applied = self._start = start
        self._rig, self._unit = start.rig, reduction(start.rig.width)
        self._count, self._counted_ns = -1, 0
        self._pairs: deque[Evidence] = deque(maxlen=_REMEMBERED_PAIRS)
        self._steps: deque[Evidence] = deque(maxlen=_REMEMBERED_STEPS)
        self._key: tuple[MatchedPair, int] | None = None  # with the count at which it is due
        self._gap = _FIRST_GAP
        self._surprises = 0  # steps in a row that were far above the rest, or if negative, below
        self._rows, self._error = np.array(start.rows), np.array(start.disparity)  # as measured
        self._moved = self._wanted = np.zeros(6)  # of the disparity, for what motion showed
        self._has_news = False  # measured, and not yet applied in full
        self.drift = Drift(None, None, start)

    @property
    def has_moved_disparity(self) -> bool:
        """Whether `applied` holds an offset that the camera's motion showed."""
        return bool(self._moved.any())

    def update(self, left: RectifiedImage, right: RectifiedImage, stamp_ns: int) -> bool:
        """`right` has been warped by `applied`. Returns whether `applied` has changed."""
        if self._count >= 0 and 0 < stamp_ns - self._counted_ns < _LEAST_PERIOD_NS:
            return False
        self._count, self._counted_ns = self._count + 1, stamp_ns
        is_due = self._count % _GLANCE_PERIOD == 0
        is_followed = self._key is not None and self._key[1] == self._count
        if not (is_due or is_followed):
            return False
        before, views = self.applied, [Features(i, _CORNERS, _BUDGET) for i in (left, right)]
        if is_followed:
            self._follow(*views)
        if is_due:
            self._measure_rows(*views)
        if not self._has_news:
            return False
        if is_due:
            self._apply()
            self._has_news = self._slew_gap() > _DISPARITY_STEP
        measured = Correction(self._rig, tuple(self._rows), tuple(self._error))
        self.drift = Drift(
            measured.row_drift if self._pairs else None,
            measured.disparity_drift if len(self._steps) >= _MIN_STEPS else None,
            self.applied,
            measured.excess,
        )
        return self.applied != before

    def _measure_rows(self, left: Features, right: Features) -> None:
        is_settled = len(self._steps) >= _SETTLED_STEPS and not self._surprises
        period = _SETTLED_PERIOD if is_settled or self._key else _LEARNING_PERIOD
        is_routine = self._count % period == 0
        if self._pairs and not is_routine and rows_hold(left, right, self.applied, self._rows):
            return
        if (pair := match_pair(left, right, self.applied)) is None:
            return
        # Judged where it has corners, since a pair's own fit may be wild where it has none.
        is_knock = np.percentile(np.abs(pair.row_errors(self._rows)), 60) > _KNOCK * self._unit
        if is_knock:  # which may have turned the camera in yaw too
            self._pairs.clear()
            self._steps.clear()
            self._key, self._wanted, self._surprises = None, self._moved, 0
        self._pairs.append(pair.evidence)
        self._has_news = True
        self._rows = combine(self._pairs, row_prior(self._rig)).mean
        if is_knock:
            self._error = self._disparity_for(self._rows) + self._moved
        if self._key is None and (is_routine or is_knock):
            self._key = pair, self._count + self._gap

    def _follow(self, left: Features, right: Features) -> None:
        assert self._key is not None
        step, self._key = follow(self._key[0], left, right, self.applied, self._error), None
        if not isinstance(step, StepFit):
            is_slow = step in (Unusable.STILL, Unusable.SHORT)
            self._gap = min(2 * self._gap, _MAX_GAP) if is_slow else max(self._gap // 4, 1)
            return
        if step.approach < _GOOD_APPROACH[0]:
            self._gap = min(self._gap + (self._gap + 1) // 2, _MAX_GAP)
        elif step.approach > _GOOD_APPROACH[1]:
            self._gap = max(self._gap * 2 // 3, 1)
        self._learn(step)
        self._has_news = True

    def _learn(self, step: StepFit) -> None:
        surprise = (step.error - self._error)[0] / self._unit
        if len(self._steps) >= _MIN_STEPS and abs(surprise) > _SURPRISE:
            earlier = self._surprises if self._surprises * surprise > 0 else 0
            self._surprises = earlier + (1 if surprise > 0 else -1)
        else:
            self._surprises = 0
        information, vector = step.evidence()
        self._steps.append(Evidence(information[:6, :6], vector[:6]))
        if abs(self._surprises) == _OVERRULING_STEPS:  # a knock in yaw alone leaves the rows be
            self._steps = deque(list(self._steps)[-_OVERRULING_STEPS:], _REMEMBERED_STEPS)
            self._surprises = 0
        base = self._disparity_for(np.array(self.applied.rows))
        error, covariance = pool(self._steps, disparity_prior(self._rig, base))
        if len(self._steps) < _MIN_STEPS:
            return
        self._error, doubt = error, 3 * np.sqrt(covariance[0, 0]) / self._unit
        change = rms(self._rig, error - base - self._moved) / self._unit
        is_settling = self.has_moved_disparity and doubt < _DISPARITY_BAND
        if is_settling or change > max(_DISPARITY_BAND, doubt):
            self._wanted = error - base

    def _apply(self) -> None:
        if Correction(self._rig, tuple(self._rows), tuple(self._error)).excess:
            return
        rows, moved = np.array(self.applied.rows), self._moved
        band = _ROW_BAND if self.applied.rows == self._start.rows else _ROW_STEP
        if rms(self._rig, self._rows - rows) > band * self._unit:
            rows = self._rows
        gap = self._slew_gap()
        if gap > _DISPARITY_STEP and self._count % _SLEW_PERIOD == 0:
            moved = moved + (self._wanted - moved) * min(1, _MAX_SLEW / gap)
        if moved is self._moved and tuple(rows) == self.applied.rows:
            return
        disparity = self._disparity_for(rows) + moved
        applied = replace(self.applied, rows=tuple(rows), disparity=tuple(disparity))
        if applied.excess:
            return
        if self.applied is self._start:
            _log.info("The camera has drifted from its calibration, and is being corrected.")
        self.applied, self._moved = applied, moved

    def _slew_gap(self) -> float:
        return rms(self._rig, self._wanted - self._moved) / self._unit

    def _disparity_for(self, rows: Floats) -> Floats:
        """(6,) the start's, with what the rows' change since then implies."""
        return self._start.disparity + implied_disparity(self._rig, rows - self._start.rows)
