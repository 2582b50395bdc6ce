"""Numerical agreement of a back end with the CPU, on generated frames."""

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stereo3d_export.profiles import size_ranges
from stereo3d_ros.backends import Arrays
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.model.spec import MIN_INPUT_SIDE, ModelSpec
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import WANTED_NEAR_LIMIT, Preprocessor
from stereo3d_ros.sources.generated import generate_drive
from stereo3d_ros.synthetic.render import mounting_of
from stereo3d_ros.synthetic.scenes import KINDS, generate_scene

_SCORE, _CLASS = 7, 8
_MOUNTINGS = (Mounting(1.6), Mounting(1.2, pitch=0.05))
_VOXEL = 0.2


@dataclass(frozen=True)
class Tolerance:
    """How far a value may be off, and the share of values that must be within that."""

    pixels: float
    score: float
    metres: float
    share: float


# Shares, because any rounding flips a few peaks and voxel borders.
TOLERANCES = {
    "fp32": Tolerance(pixels=0.05, score=0.02, metres=0.1, share=0.95),
    "fp16": Tolerance(pixels=0.25, score=0.05, metres=0.3, share=0.9),
    "bf16": Tolerance(pixels=1.0, score=0.15, metres=1.0, share=0.7),
    "int8": Tolerance(pixels=1.0, score=0.15, metres=1.0, share=0.7),
}


@dataclass(frozen=True)
class Agreement:
    """For each output, the share of its values that agree, from 0 to 1."""

    shares: dict[str, float]
    needed: float

    @property
    def holds(self) -> bool:
        return min(self.shares.values()) >= self.needed

    def __str__(self) -> str:
        return ", ".join(f"{name} {share:.1%}" for name, share in self.shares.items())


def generated_feeds(spec: ModelSpec) -> list[Arrays]:
    """The graph's inputs for two streets: at the model's nominal size, and from a 4:3 camera."""
    width, height = spec.input_size
    side = max(MIN_INPUT_SIDE, round(math.sqrt(width * height / 12) * 3))
    focal = 0.56 * width
    rigs = (
        StereoRig(focal, focal, width / 2, height / 3, 0.5, width, height),
        StereoRig(side, side, side / 1.5, side / 2, 0.3, side * 4 // 3, side),
    )
    return [_feed(spec, rig, seed) for seed, rig in enumerate(rigs)]


def feeds_for_profiles(spec: ModelSpec) -> list[Arrays]:
    """The graph's inputs for a street in each of an engine's profiles: their kernels differ."""
    feeds = []
    for seed, (_, (width, height), _) in enumerate(size_ranges(spec)):
        focal = 0.56 * max(width, height)
        # A baseline at which the preprocessor leaves the size alone.
        baseline = min(0.5, WANTED_NEAR_LIMIT * spec.max_disparity / focal)
        rig = StereoRig(focal, focal, width / 2, height / 3, baseline, width, height)
        feeds.append(_feed(spec, rig, seed))
    return feeds


def varied_feeds(spec: ModelSpec) -> Iterator[Arrays]:
    """The graph's inputs for streets, rooms and clutter, each from a rig of its own."""
    for seed, kind in enumerate(KINDS * 2):
        scene = generate_scene(seed, kind=kind)
        with suppress(ImageError):  # the smallest models take no letterbox camera
            yield _inputs(spec, scene.rig, mounting_of(scene.rig), scene.left, scene.right)


def _feed(spec: ModelSpec, rig: StereoRig, seed: int) -> Arrays:
    mounting = _MOUNTINGS[seed % len(_MOUNTINGS)]
    return _inputs(spec, rig, mounting, *_street(seed, rig.with_mounting(mounting)))


def _inputs(
    spec: ModelSpec, rig: StereoRig, mounting: Mounting, left: np.ndarray, right: np.ndarray
) -> Arrays:
    """Not through a Detector, which would describe this camera in the user's log."""
    view = Preprocessor(rig, spec)
    images = view.inputs(*view.fit(left, right))
    return {**images, **GridProjection(view, mounting, "given", _VOXEL).inputs}


@functools.lru_cache(maxsize=8)
def _street(seed: int, rig: StereoRig) -> tuple[np.ndarray, np.ndarray]:
    scene = next(generate_drive(seed, 1, rig))
    return scene.left, scene.right


def compare(
    results: Sequence[Arrays], expected: Sequence[Arrays], spec: ModelSpec, precision: str
) -> Agreement:
    """Compare outputs frame by frame. A result with a NaN or a wrong shape agrees in nothing."""
    tolerance = TOLERANCES[precision]
    pairs = list(zip(results, expected, strict=True))
    checks = {
        "boxes": lambda ours, theirs: _boxes(ours["boxes"], theirs["boxes"], spec, tolerance),
        "disparity": lambda ours, theirs: _disparity(ours, theirs, tolerance),
        "confidence": lambda ours, theirs: (
            np.abs(ours["confidence"] - theirs["confidence"]) <= tolerance.score
        ),
        "voxels": lambda ours, theirs: _voxels(ours, theirs),
    }
    shares = dict.fromkeys(checks, 0.0)
    if all(_is_sound(ours[name], theirs[name]) for ours, theirs in pairs for name in checks):
        for name, check in checks.items():
            verdicts = np.concatenate([check(*pair).ravel() for pair in pairs])
            shares[name] = float(verdicts.mean()) if verdicts.size else 1.0
    return Agreement(shares, tolerance.share)


def _is_sound(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return ours.shape == theirs.shape and bool(np.isfinite(ours).all())


def _boxes(ours: np.ndarray, theirs: np.ndarray, spec: ModelSpec, near: Tolerance) -> np.ndarray:
    """For each side's boxes that a user would see, whether the other side has its like."""
    verdicts = []
    for first, second in ((ours, theirs), (theirs, ours)):
        # Rows that score 0 only fill the table, and each library picks others among those ties.
        seen = first[(first[:, _SCORE] >= spec.score_threshold) & (first[:, _SCORE] > 0)]
        apart = np.abs(seen[:, None] - second)
        alike = (
            (apart[..., :6].max(-1) <= near.metres)
            & (apart[..., _SCORE] <= near.score)
            & (np.abs(np.sin(apart[..., 6])) <= near.metres)  # front and back may tie
            & (apart[..., _CLASS] == 0)
        )
        verdicts.append(alike.any(1))
    return np.concatenate(verdicts)


def _disparity(ours: Arrays, theirs: Arrays, near: Tolerance) -> np.ndarray:
    """Judged on the more confident half of the pixels, since in the sky all peaks tie."""
    judged = theirs["confidence"] >= np.median(theirs["confidence"])
    return np.abs(ours["disparity"] - theirs["disparity"])[judged] <= near.pixels


def _voxels(ours: Arrays, theirs: Arrays) -> np.ndarray:
    """Where either marks a voxel both must, and the same one unless their disparities differ."""
    first, second = ours["voxels"], theirs["voxels"]
    moved = np.abs(ours["disparity"] - theirs["disparity"]) > 1e-3
    same = (first == second) | (moved & (first >= 0) & (second >= 0))
    return same[(first >= 0) | (second >= 0)]
