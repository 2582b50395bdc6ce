"""Pooling what single pairs and steps say of a polynomial, so that no few of them can sway it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stereo3d_ros.camera.correction import terms
from stereo3d_ros.camera.self_calibration.features import reduction
from stereo3d_ros.geometry import Floats, StereoRig

_ROUNDS, _FEWEST_TO_JUDGE = 8, 5
_OUTLIER = 1.5  # times the median Mahalanobis distance


class Evidence(NamedTuple):
    """Normal equations: the best coefficients c solve `information @ c = vector`."""

    information: Floats  # (K, K)
    vector: Floats  # (K,)


class Estimate(NamedTuple):
    mean: Floats  # (K,)
    covariance: Floats  # (K, K)


def combine(evidence: Sequence[Evidence], prior: Estimate) -> Estimate:
    """The posterior, with every piece taken at its word."""
    information, vector = (np.sum(each, 0) for each in zip(*evidence, strict=True))
    precision = np.linalg.inv(prior.covariance)
    covariance = np.linalg.inv(precision + information)
    return Estimate(covariance @ (precision @ prior.mean + vector), covariance)


def pool(evidence: Sequence[Evidence], prior: Estimate) -> Estimate:
    """The posterior. Pieces far from the rest hardly count, and disagreement widens it."""
    if len(evidence) < _FEWEST_TO_JUDGE:
        return combine(evidence, prior)
    information, vectors = (np.array(each) for each in zip(*evidence, strict=True))
    precision, weights = np.linalg.inv(prior.covariance), np.ones(len(evidence))
    own_covariances = np.linalg.inv(information + precision)
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(precision + np.tensordot(weights, information, 1))
        mean = covariance @ (precision @ prior.mean + weights @ vectors)
        pulls = vectors - information @ mean
        squares = np.einsum("ni,nij,nj->n", pulls, own_covariances, pulls)
        usual = max(1.0, float(np.median(squares)))
        weights = 1 / (usual * (1 + squares / (usual * _OUTLIER**2)) ** 2)
    return Estimate(mean, covariance)


def pool_kinds(kinds: Sequence[Sequence[Evidence]], prior: Estimate) -> Estimate:
    """As `pool`, but each kind is judged by its own, so that none is outvoted as a whole."""
    precision = np.linalg.inv(prior.covariance)
    information, vector = precision, np.zeros_like(prior.mean)
    for mean, covariance in (pool(kind, prior) for kind in kinds if kind):
        own = np.linalg.inv(covariance)
        information, vector = information + own - precision, vector + own @ (mean - prior.mean)
    covariance = np.linalg.inv(information)
    return Estimate(prior.mean + covariance @ vector, covariance)


def regress(design: Floats, values: Floats, start: Floats, prior: Estimate, noise: float) -> Floats:
    """(K,) robust coefficients near `start`, for an (N, K) design and (N,) values."""
    precision, mean = np.linalg.inv(prior.covariance), start
    for scale in noise * np.array([8, 4, 2, 1, 1]):
        information, vector = weigh(design, values, mean, scale)
        mean = np.linalg.solve(information + precision, vector + precision @ prior.mean)
    return mean


def weigh(design: Floats, values: Floats, fit: Floats, noise: float) -> Evidence:
    """The normal equations, in which values that are far from `fit` hardly count."""
    weights = (noise * (1 + ((values - design @ fit) / (3 * noise)) ** 2)) ** -2.0
    return Evidence(design.T * weights @ design, design.T * weights @ values)


def covariance_of(
    rig: StereoRig, turns: Sequence[Sequence[float]], sizes: Sequence[float]
) -> Floats:
    """(6, 6): any amount of each of `turns`, and of each term about `sizes` px at the edge."""
    edge = np.array([[rig.cx + rig.width / 2, rig.cy + rig.height / 2]])
    free = np.multiply(sizes, reduction(rig.width)) / terms(rig, edge)[0]
    shapes = np.array(turns) * rig.fx * np.radians(1)
    return shapes.T @ shapes + np.diag(free**2)
