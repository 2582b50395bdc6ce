"""Jointed pedestrians and cyclists."""

from __future__ import annotations

import math

from .atlas import RIM
from .materials import RUBBER, cloth, colour
from .world import (
    COLUMN,
    CONE,
    CUBE,
    SPHERE,
    WHEEL,
    Holes,
    Material,
    Rng,
    Solid,
    Thing,
    Triple,
    limb,
    solid,
)


class _Figure:
    """One person's build and clothes. `unit` is 1 for someone 1.75 m tall."""

    def __init__(self, rng: Rng, height: float) -> None:
        self.unit = height / 1.75
        self.girth = self.unit * rng.uniform(0.9, 1.3)
        tone = rng.uniform(0.3, 0.85)
        self.skin = Material(tone * 0.62, tone * 0.74, tone)
        self.hair = Material(*colour(rng, 0.04, 0.4))
        self.top, self.trousers = cloth(rng), cloth(rng)
        self.forearm = self.skin if rng.random() < 0.3 else self.top
        self.pack = cloth(rng) if rng.random() < 0.25 else None

    def trunk(self, hip: Triple, lean: float) -> tuple[list[Solid], Triple]:
        """Pelvis to head, and the point between the shoulders."""
        u, g = self.unit, self.girth
        belly, chest, shoulders, head = (
            _swing(hip, math.pi - lean, reach * u) for reach in (0.1, 0.36, 0.5, 0.715)
        )
        hair = (head[0] - 0.02 * u, 0, head[2] + 0.025 * u)
        solids = [
            solid(SPHERE, belly, (0.26 * g, 0.35 * g, 0.52 * u), self.top),
            solid(SPHERE, chest, (0.26 * g + 0.2 * lean, 0.39 * g, 0.48 * u), self.top),
            solid(SPHERE, head, (0.19 * u, 0.16 * u, 0.26 * u), self.skin),
            solid(SPHERE, hair, (0.2 * u, 0.175 * u, 0.2 * u), self.hair),
        ]
        if self.pack:
            at = (chest[0] - 0.18 * g, 0, chest[2] - 0.03)
            solids.append(solid(COLUMN, at, (0.18 * u, 0.3 * u, 0.4 * u), self.pack))
        return solids, shoulders

    def leg(self, hip: Triple, side: int, thigh: float, shin: float) -> list[Solid]:
        """Angles are forward from straight down."""
        start = (hip[0], side * 0.09 * self.girth, hip[2])
        knee = _swing(start, thigh, 0.44 * self.unit)
        x, y, z = ankle = _swing(knee, shin, 0.43 * self.unit)
        return [
            limb(start, knee, 0.088 * self.girth, self.trousers, SPHERE),
            limb(knee, ankle, 0.056 * self.girth, self.trousers, COLUMN),
            solid(SPHERE, (x + 0.05, y, z - 0.01), (0.27 * self.unit, 0.1, 0.1), self.hair),
        ]

    def arm(self, shoulders: Triple, side: int, upper: float, lower: float) -> list[Solid]:
        start = (shoulders[0], side * 0.19 * self.girth, shoulders[2])
        x, y, z = _swing(start, upper, 0.29 * self.unit)
        elbow = (x, y + side * 0.04, z)
        return [
            limb(start, elbow, 0.056 * self.girth, self.top, SPHERE),
            limb(elbow, _swing(elbow, lower, 0.3 * self.unit), 0.043, self.forearm, SPHERE),
        ]


def _swing(start: Triple, angle: float, length: float) -> Triple:
    return start[0] + length * math.sin(angle), start[1], start[2] - length * math.cos(angle)


def pedestrian(rng: Rng, walked: float | None = None) -> Thing:
    """Someone standing or walking; `walked`, in metres, sets the phase of the stride."""
    height = rng.uniform(1.1, 1.5) if rng.random() < 0.08 else rng.normal(1.73, 0.09)
    figure = _Figure(rng, height)
    stride = 0.05 if walked is None and rng.random() < 0.25 else rng.uniform(0.3, 0.5)
    phase = rng.uniform(0, math.tau) + (walked or 0.0) * math.tau / 1.4
    hip = (0.0, 0.0, figure.unit * (0.05 + 0.87 * math.cos(stride * math.sin(phase))))
    solids, shoulders = figure.trunk(hip, rng.uniform(0, 0.12))
    for side in (-1, 1):
        swing = side * stride * math.sin(phase)
        bend = stride * 1.5 * max(side * math.cos(phase), 0.1)
        solids += figure.leg(hip, side, swing + 0.3 * bend, swing - 0.7 * bend)
        solids += figure.arm(shoulders, side, -0.8 * swing, -0.8 * swing + rng.uniform(0.1, 1.0))
    if rng.random() < 0.2:
        size = (0.42 * figure.girth, 0.48 * figure.girth, 0.65 * figure.unit)
        solids.append(solid(CONE, (0, 0, hip[2] - 0.08), size, figure.top))  # a coat or skirt
    if rng.random() < 0.2:
        solids.append(solid(CUBE, (0, 0.27, 0.6 * figure.unit), (0.35, 0.12, 0.3), cloth(rng)))
    return Thing(solids, label="Pedestrian")


def bicycle(rng: Rng) -> Thing:
    """With no rider, and so with no label."""
    paint, radius = Material(*colour(rng, 0.05, 0.7, 0.4)), rng.uniform(0.32, 0.36)
    axle = rng.uniform(0.5, 0.57)
    rear, front, crank = (-axle, 0.0, radius), (axle, 0.0, radius), (-0.08, 0.0, 0.29)
    saddle, stem = (-0.27, 0.0, 0.92), (0.36, 0.0, 1.0)
    tubes = ((rear, crank), (rear, saddle), (crank, saddle), (crank, stem), (stem, front))
    solids = [limb(start, end, 0.022, paint, CUBE) for start, end in tubes]
    solids.append(solid(CUBE, stem, (0.04, rng.uniform(0.48, 0.62), 0.04), RUBBER))
    size, spokes = (2 * radius, 0.045, 2 * radius), Holes(RIM, threshold=0.82)
    solids += [solid(WHEEL, hub, size, RUBBER, spokes) for hub in (rear, front)]
    if rng.random() < 0.3:
        solids.append(solid(CUBE, (-axle, 0, 0.7), (0.36, 0.38, 0.28), cloth(rng)))
    return Thing(solids)


def cyclist(rng: Rng, ridden: float = 0.0) -> Thing:
    """`ridden`, in metres, turns the pedals."""
    figure, lean = _Figure(rng, rng.normal(1.74, 0.08)), rng.uniform(0.15, 0.75)
    hip, phase = (-0.25, 0.0, rng.uniform(0.92, 1.02)), rng.uniform(0, math.tau) + ridden * 1.5
    solids, shoulders = figure.trunk(hip, lean)
    reach = math.atan2(0.36 - shoulders[0], shoulders[2] - 1.0)
    for side in (-1, 1):
        thigh = 0.85 + 0.38 * side * math.sin(phase)
        solids += figure.leg(hip, side, thigh, -0.25 + 0.28 * side * math.cos(phase))
        solids += figure.arm(shoulders, side, reach - 0.2, reach + 0.2)
    return Thing(solids + bicycle(rng).solids, label="Cyclist")
