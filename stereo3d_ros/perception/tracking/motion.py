"""Position and velocity of many objects at once, each either standing or moving.

This is an interacting multiple model filter. One constant-velocity filter would turn stereo's depth
noise into speed on every parked car, or else follow a moving car late.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats

STANDING, MOVING = 0, 1
SWITCH_RATE = 0.1  # 1/s, from standing to moving and back
ERROR_DRIFT_TIME = 2.0  # s in which a detection's error renews itself, as the view changes
TAIL = 5.0  # degrees of freedom of the error's Student's t: one bad box must not read as motion
LEVEL = np.diag([1.0, 1.0, 0.01])  # objects move along the ground

_STILL = np.array([np.diag([1.0, 1, 1, 0, 0, 0]), np.eye(6)])  # each model's step in no time
_DRIFT = np.array([np.zeros((6, 6)), np.eye(6, k=3)])  # and what a second adds to it
# Random acceleration's covariance is these, weighted by dt, dt² and dt³.
_JOLT_PARTS = [[0, 0], [0, 1]], [[0, 1 / 2], [1 / 2, 0]], [[1 / 3, 0], [0, 0]]
_JOLTS = np.dstack([np.kron(part, LEVEL) for part in _JOLT_PARTS])


class Fit(NamedTuple):
    """N objects against M detections, under each of the two models."""

    residuals: Floats  # (N, M, 2, 3)
    spread: Floats  # (N, M, 2, 3, 3), the residuals' covariance
    likelihoods: Floats  # (N, M, 2), times the model's probability
    distances: Floats  # (N, M, 2), squared Mahalanobis

    def costs(self) -> tuple[Floats, Floats]:
        """(N, M) negative log likelihoods, and the distances under the likelier model."""
        standing, moving = self.likelihoods[..., STANDING], self.likelihoods[..., MOVING]
        distances = self.distances[..., MOVING], self.distances[..., STANDING]
        return -np.log(standing + moving + 1e-300), np.where(moving > standing, *distances)


@dataclass
class Motions:
    """N objects under two models. A state is position (m) then velocity (m/s)."""

    means: Floats  # (N, 2, 6)
    covariances: Floats  # (N, 2, 6, 6)
    weights: Floats  # (N, 2), each model's probability

    @classmethod
    def start(cls, positions: Floats, noise: Floats) -> "Motions":
        """Objects first seen at (N, 3) `positions` with (N, 3, 3) `noise`. Now call `forget`."""
        count = len(positions)
        motions = cls(np.zeros((count, 2, 6)), np.zeros((count, 2, 6, 6)), np.zeros((count, 2)))
        motions.means[..., :3] = positions[:, None]
        motions.covariances[..., :3, :3] = noise[:, None]
        return motions

    def forget(self, velocity: Floats, spread: Floats, standing: float) -> None:
        """Know only that velocities are near (3,) `velocity`, with (N, 3, 3) covariance."""
        self.means[..., 3:] = 0
        self.means[:, MOVING, 3:] = velocity
        self.covariances[..., 3:, :] = self.covariances[..., :, 3:] = 0
        self.covariances[:, MOVING, 3:, 3:] = spread
        self.weights[:] = standing, 1 - standing

    def __getitem__(self, rows: NDArray) -> "Motions":
        return Motions(self.means[rows], self.covariances[rows], self.weights[rows])

    def joined(self, other: "Motions") -> "Motions":
        return Motions(
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
            np.concatenate([self.weights, other.weights]),
        )

    def transform(self, new_from_old: Floats) -> None:
        """Express every state in another frame."""
        rotation = np.zeros((6, 6))
        rotation[:3, :3] = rotation[3:, 3:] = new_from_old[:3, :3]
        self.means = self.means @ rotation.T
        self.means[..., :3] += new_from_old[:3, 3]
        self.covariances = rotation @ self.covariances @ rotation.T

    def predict(self, dt: float, acceleration: Floats, noise: Floats) -> None:
        """Advance `dt` s. (N,) `acceleration` is in m²/s³; (N, 3, 3) `noise` is the detections'."""
        switch = (1 - math.exp(-2 * SWITCH_RATE * dt)) / 2
        joint = self.weights[:, None, :] * [[1 - switch, switch], [switch, 1 - switch]]
        self.weights = joint.sum(axis=2)
        means, covariances = self._blend(joint / np.maximum(self.weights, 1e-300)[..., None])

        step = _STILL + dt * _DRIFT
        self.means = (step @ means[..., None])[..., 0]
        self.covariances = step @ covariances @ step.swapaxes(-1, -2)
        jolt = _JOLTS @ (dt, dt**2, dt**3)
        self.covariances[:, MOVING] += acceleration[:, None, None] * jolt
        self.covariances[..., :3, :3] += noise[:, None] * (dt / ERROR_DRIFT_TIME)

    def fit(self, positions: Floats, noise: Floats) -> Fit:
        """How well M detections suit each object."""
        residuals = positions[None, :, None] - self.means[:, None, :, :3]
        spread = self.covariances[:, None, :, :3, :3] + noise[None, :, None]
        likelihoods, distances = _likelihoods(residuals, spread)
        return Fit(residuals, spread, likelihoods * self.weights[:, None], distances)

    def correct(self, rows: NDArray, fit: Fit, found: NDArray, noise: Floats) -> None:
        """Take in `fit`'s detections `found`, one for each of `rows`. `noise` is theirs."""
        means, covariances = self.means[rows], self.covariances[rows]
        residuals, spread, likelihoods, distances = (each[rows, found] for each in fit)
        weights = likelihoods + 1e-300
        self.weights[rows] = weights / weights.sum(axis=1, keepdims=True)

        outlier = np.maximum((TAIL + distances) / (TAIL + 3) - 1, 0)
        spread += outlier[..., None, None] * noise[:, None]
        gain = covariances[..., :3] @ np.linalg.inv(spread)
        self.means[rows] = means + (gain @ residuals[..., None])[..., 0]
        covariances = covariances - gain @ covariances[..., :3, :]
        self.covariances[rows] = (covariances + covariances.swapaxes(-1, -2)) / 2

    def estimate(self) -> tuple[Floats, Floats]:
        """(N, 6) means and (N, 6, 6) covariances over both models."""
        means, covariances = self._blend(self.weights[:, None, :])
        return means[:, 0], covariances[:, 0]

    def _blend(self, shares: Floats) -> tuple[Floats, Floats]:
        """Mix the two models by (N, K, 2) `shares` into (N, K, 6) means and their covariances."""
        count, apart = len(shares), self.means[:, MOVING] - self.means[:, STANDING]
        within = shares @ self.covariances.reshape(count, 2, 36)
        between = (apart[:, :, None] * apart[:, None]).reshape(count, 1, 36)
        covariances = within + shares[..., :1] * shares[..., 1:] * between
        return shares @ self.means, covariances.reshape(*shares.shape[:2], 6, 6)


def _likelihoods(residuals: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Student's t density up to a constant, and squared Mahalanobis distance, of (..., 3)."""
    # In closed form, entry by entry: LAPACK takes five times as long over many small matrices.
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = spread.reshape(-1, 3, 3).transpose(1, 2, 0)
    x, y, z = residuals.reshape(-1, 3).T
    # Each step takes out what the axes before it explain, as in Cholesky's factorisation.
    y_by_x, z_by_x = xy / xx, xz / xx
    yy, yz, y = yy - y_by_x * xy, yz - z_by_x * xy, y - y_by_x * x
    z_by_y = yz / yy
    zz, z = zz - z_by_x * xz - z_by_y * yz, z - z_by_x * x - z_by_y * y
    distances = x * x / xx + y * y / yy + z * z / zz
    density = (1 + distances / TAIL) ** (-(TAIL + 3) / 2) / np.sqrt(xx * yy * zz)
    return density.reshape(residuals.shape[:-1]), distances.reshape(residuals.shape[:-1])
