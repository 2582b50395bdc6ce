"""People as jointed figures of tapered limbs, in the poses and clothes of everyday life."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .world import Rng, pick

SKIN, HAIR, TOP, TROUSERS, SHOES, BAG = range(6)
POSES = ("walking", "standing", "sitting", "crouching", "riding")
SEAT_HEIGHT = 0.45  # m
_, _ACROSS, _UP = np.eye(3)


class Limb(NamedTuple):
    """The hull of two balls. Points are (3,) metres in the thing's frame."""

    start: np.ndarray
    end: np.ndarray
    start_radius: float
    end_radius: float
    part: int
    has_hem: bool = False  # cut off level at its end, as a coat is


def _swing(start: np.ndarray, forward: float, outward: float, length: float) -> np.ndarray:
    """Angles are from straight down."""
    flat = math.cos(outward)
    step = math.sin(forward) * flat, math.sin(outward), -math.cos(forward) * flat
    return start + length * np.array(step)


def _leg_angles(rng: Rng, pose: str) -> list[tuple[float, float]]:
    """The thigh's and the shin's, for the right leg and then the left."""
    phase = rng.uniform(0, math.tau)
    if pose == "riding":
        swings = [(side * math.sin(phase), side * math.cos(phase)) for side in (-1, 1)]
        return [(0.85 + 0.38 * sin, -0.25 + 0.28 * cos) for sin, cos in swings]
    if pose == "sitting":
        return [(rng.uniform(1.35, 1.6), rng.uniform(-0.3, 0.5)) for _ in range(2)]
    if pose == "crouching":
        bend = rng.uniform(0.6, 1.7)
        return [(bend + rng.normal(0, 0.1), -0.55 * bend) for _ in range(2)]
    stride = rng.uniform(0.22, 0.5) if pose == "walking" else rng.uniform(0, 0.1)
    swings = [
        (side * stride * math.sin(phase), stride * 1.7 * max(side * math.cos(phase), 0.15))
        for side in (-1, 1)
    ]
    return [(swing + 0.3 * bend, swing - 0.7 * bend) for swing, bend in swings]


def figure(rng: Rng, pose: str) -> list[Limb]:
    """Somebody who faces along x. A rider sits where `people.bicycle` has its saddle."""
    is_child = pose in ("walking", "standing") and rng.random() < 0.08
    unit = (rng.uniform(0.95, 1.45) if is_child else rng.normal(1.72, 0.09)) / 1.75
    girth = unit * rng.uniform(0.85, 1.3)
    angles = _leg_angles(rng, pose)
    height = unit * (0.08 + max(0.44 * math.cos(a) + 0.41 * math.cos(b) for a, b in angles))
    hip = np.array([-0.25, 0, rng.uniform(0.94, 1.04)] if pose == "riding" else [0, 0, height])
    lean = {"riding": (0.05, 0.8), "crouching": (0.3, 1.0), "sitting": (-0.2, 0.4)}
    forward = rng.uniform(*lean.get(pose, (-0.04, 0.14 if rng.random() < 0.92 else 0.7)))
    neck = _swing(hip, math.pi - forward, rng.normal(0, 0.035), 0.53 * unit)
    limbs = _trunk(rng, hip, neck, unit, girth) + _head(rng, neck, forward, unit**0.5)

    is_upright = pose in ("walking", "standing")
    hem = rng.uniform(0.15, 0.75) * unit if is_upright and rng.random() < 0.3 else 0.0
    if hem:
        waist, flare = hip + 0.3 * (neck - hip), rng.uniform(0.17, 0.22 + 0.15 * hem) * girth
        part = TOP if rng.random() < 0.6 else TROUSERS
        limbs.append(Limb(waist, hip - (0, 0, hem), 0.145 * girth, flare, part, has_hem=True))
    shins = SKIN if rng.random() < (0.5 if hem else 0.15) else TROUSERS
    sleeves, baggy = SKIN if rng.random() < 0.35 else TOP, rng.uniform(0.9, 1.25)
    for side, (thigh, shin) in zip((-1, 1), angles, strict=True):
        start, splay = hip + side * 0.08 * girth * _ACROSS, side * rng.normal(0.01, 0.045)
        knee = _swing(start, thigh, splay, 0.44 * unit)
        ankle = _swing(knee, shin, splay, 0.41 * unit)
        toe = _swing(ankle - (0, 0, 0.03), 1.45 + 0.6 * min(shin, 0.3), side * 0.2, 0.16 * unit)
        calf = (0.052 if shins == SKIN else 0.06 * baggy) * girth
        limbs += [
            Limb(start, knee, 0.092 * girth, 0.062 * girth * baggy, TROUSERS),
            Limb(knee, ankle, calf, calf * (0.6 if shins == SKIN else 0.8), shins),
            Limb(ankle - (0.02, 0, 0.025), toe, 0.048 * unit, 0.034 * unit, SHOES),
        ]
        shoulder = neck + side * 0.165 * girth * _ACROSS - (0, 0, 0.07 * unit)
        upper, lower = -0.7 * (thigh + shin) / 2 * is_upright, rng.uniform(0.05, 0.6)
        outward = rng.uniform(0.04, 0.2), rng.normal(0, 0.1)
        if pose == "riding":
            upper, lower = math.atan2(0.36 - neck[0], neck[2] - 1.05) - 0.2, 0.4
        elif rng.random() < 0.35:  # holding, pointing or folded
            upper, lower = rng.normal(0.15, 0.35), rng.uniform(0.8, 2.6)
            outward = abs(rng.normal(0.1, 0.3)), rng.uniform(-0.9, 0.2)
        elbow = _swing(shoulder, upper, side * outward[0], 0.28 * unit)
        wrist = _swing(elbow, upper + lower, side * outward[1], 0.25 * unit)
        limbs += [
            Limb(shoulder, elbow, 0.055 * girth, 0.044 * girth * baggy, TOP),
            Limb(elbow, wrist, 0.042 * girth, 0.032 * girth, sleeves),
            Limb(wrist, wrist + 0.35 * (wrist - elbow), 0.032, 0.028, SKIN),
        ]
        if is_upright and rng.random() < 0.16:
            top = (wrist if lower < 0.8 else hip + side * 0.22 * _ACROSS + (0, 0, 0.2)) - (
                0,
                0,
                0.2,
            )
            radius, bottom = rng.uniform(0.08, 0.15), top - (0, 0, rng.uniform(0.1, 0.3))
            limbs.append(Limb(top, bottom, radius, radius * 1.15, BAG, has_hem=True))
    return limbs


def _trunk(rng: Rng, hip: np.ndarray, neck: np.ndarray, unit: float, girth: float) -> list[Limb]:
    """Two limbs side by side, as a body is wider than it is deep."""
    waist, chest = (hip + share * (neck - hip) for share in (0.18, 0.74))
    belly, limbs = rng.uniform(0.1, 0.135) * girth, []
    for side in (-girth * _ACROSS, girth * _ACROSS):
        limbs += [
            Limb(hip + 0.06 * side, waist + 0.04 * side, 0.112 * girth, belly * 0.95, TROUSERS),
            Limb(waist + 0.045 * side, chest + 0.058 * side, belly, 0.118 * girth, TOP),
            Limb(neck - (0, 0, 0.03), neck + 0.15 * side - (0, 0, 0.07), 0.06, 0.055 * girth, TOP),
        ]
    if rng.random() < 0.22:
        back = np.array([-0.16 * girth, 0, 0])
        limbs.append(Limb(chest + back, waist + back + (0, 0, 0.1), 0.11 * unit, 0.14 * unit, BAG))
    return limbs


def _head(rng: Rng, neck: np.ndarray, lean: float, unit: float) -> list[Limb]:
    nod = math.pi - 0.6 * lean - rng.uniform(0, 0.35)
    chin, crown = (_swing(neck, nod, 0, reach * unit) for reach in (0.115, 0.19))
    turn = rng.normal(0, 0.5)
    ahead = np.array([math.cos(turn), math.sin(turn), 0])
    hair = crown - 0.018 * ahead + (0, 0, 0.008)
    style = pick(rng, (5, 3, 1, 0.7))  # short, long, a hat or helmet, bald
    limbs = [
        Limb(neck, chin, 0.052, 0.048, SKIN),
        Limb(chin + 0.025 * ahead, crown, 0.06 * unit, 0.082 * unit, SKIN),
    ]
    if style < 3:
        nape = hair - 0.03 * ahead - (0, 0, rng.uniform(0.1, 0.3) if style == 1 else 0.04)
        limbs.append(Limb(hair, nape, (0.088 + 0.02 * rng.random()) * unit, 0.075 * unit, HAIR))
    if style == 2:
        limbs.append(Limb(hair + 0.02 * _UP, crown + 0.07 * ahead + 0.03 * _UP, 0.1, 0.06, BAG))
    return limbs


def decoy(rng: Rng) -> list[Limb]:
    """A heap of limbs that is as tall as a person and is none."""
    limbs, height = [], rng.uniform(0.8, 2.4)
    if rng.random() < 0.5:  # on a stem
        radius = rng.uniform(0.02, 0.16)
        top = np.array([rng.normal(0, 0.05), 0, height * rng.uniform(0.7, 1.5)])
        limbs.append(Limb(top, np.zeros(3), radius, radius * rng.uniform(1, 1.6), 0, has_hem=True))
    for _ in range(int(rng.integers(2, 8))):
        start = np.array([*rng.normal(0, 0.2, 2), height * rng.random() if limbs else 0.1])
        end = np.abs(start + rng.normal(0, (0.25, 0.25, 0.5))) * (*np.sign(start[:2]), 1)
        first, last = (0.02 + 0.25 * rng.random(2) ** 2).tolist()
        limbs.append(Limb(start, end, first, last, int(rng.integers(6)), rng.random() < 0.4))
    return limbs
