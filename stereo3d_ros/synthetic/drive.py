"""A drive down a generated street, with moving traffic and people."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig

from . import materials
from .people import cyclist, pedestrian
from .render import GeneratedScene, render
from .road import Road, Side
from .seeds import seeded
from .street import Street
from .vehicles import car
from .world import Rng, Thing, World, pose

DRIVE_RIG = StereoRig(700.0, 700.0, 620.5, 175.0, 0.5, 1242, 375, mounting=Mounting(1.6))
FRAME_RATE = 10.0  # Hz
MAX_FRAMES = 6000
_SPEED = 7.0  # m/s
_LANES_END = 4.3  # m from the middle: a lane and a cycle lane
_LANE, _CYCLE_LANE = 1.55, 3.6
_SIGHT = 130.0  # m


@dataclass(frozen=True)
class _Mover:
    """Something that keeps its speed along the road; its seed gives its looks."""

    label: str
    seed: int
    start: tuple[float, float, float]
    speed: float

    def x_at(self, time: float) -> float:
        return self.start[0] + self.speed * time

    def at(self, time: float, track_id: int) -> Thing:
        rng, travelled = np.random.default_rng(self.seed), abs(self.speed) * time
        if self.label == "Car":
            thing = car(rng)
        else:
            thing = (cyclist if self.label == "Cyclist" else pedestrian)(rng, travelled)
        thing.pose = pose(self.x_at(time), *self.start[1:], math.pi * (self.speed < 0))
        thing.track_id = track_id
        return thing


def generate_drive(
    seed: int, frames: int, rig: StereoRig | None = None
) -> Iterator[GeneratedScene]:
    """Consecutive scenes at 10 Hz, from a car at 7 m/s. The street depends on seed and length."""
    if not 0 <= frames <= MAX_FRAMES:
        raise Stereo3DError(f"A generated drive has up to {MAX_FRAMES} frames, not {frames}.")
    return _scenes(seeded(seed, "drive"), frames, rig or DRIVE_RIG)


def _scenes(rng: Rng, frames: int, rig: StereoRig) -> Iterator[GeneratedScene]:
    street = _avenue(rng, _SPEED * frames / FRAME_RATE + 110)
    still, movers = street.road.things, _movers(rng, street, frames / FRAME_RATE)
    for track_id, thing in enumerate(thing for thing in still if thing.label):
        thing.track_id = len(movers) + track_id
    light = materials.daylight(rng)._replace(
        direct=0.55, ambient=0.68, sky=(0.98, 0.76, 0.52), haze=(0.98, 0.95, 0.92)
    )
    for frame in range(frames):
        time = frame / FRAME_RATE
        x = _SPEED * time
        things = [t for t in still if t.is_ground or -25 < t.pose[0, 3] - x < _SIGHT]
        things += [m.at(time, i) for i, m in enumerate(movers) if -5 < m.x_at(time) - x < _SIGHT]
        camera = pose(x, 0.25 * math.sin(x / 12) - _LANE, 0, 0.25 / 12 * math.cos(x / 12))
        yield render(World(things, light, camera), rig, time)


def _avenue(rng: Rng, end: float) -> Street:
    sides = [Side(sign, 0.0, _LANES_END, 6.4, 9.6, rng.uniform(11, 14)) for sign in (-1, 1)]
    street = Street(rng, Road([], [], []), sides, end)
    street.lay_ground(lanes=2, marked=True)
    for side in sides:
        street.road.reserve(0, side.sign * 8.3, 2 * end, 0.9)  # where people walk
        street.park(side, 0.0, 5.35, 0.6)
        street.build_houses(side)
        street.close_gardens(side)
        street.plant_trees(side, (6.9, 7.0), 17)
        street.furnish(side, 8)
    street.close_horizon()
    return street


def _movers(rng: Rng, street: Street, duration: float) -> list[_Mover]:
    """Each stream keeps to its own line at one speed, so nothing collides."""
    kerb = street.kerb_height
    streams = [  # label, y, z, speed, first x, mean spacing
        ("Car", -_LANE, 0.0, _SPEED + 0.4, 15.0, 35.0),
        ("Car", _LANE, 0.0, -8.0, 28.0, 34.0),
        ("Cyclist", -_CYCLE_LANE, 0.0, 4.2, 12.0, 30.0),
        ("Cyclist", _CYCLE_LANE, 0.0, -4.0, 40.0, 55.0),
    ]
    streams += [("Pedestrian", y, kerb, 1.4, 14.0, 22.0) for y in (-7.9, 8.7)]
    streams += [("Pedestrian", y, kerb, -1.3, 20.0, 22.0) for y in (-8.7, 7.9)]
    movers = []
    for label, y, z, speed, x, spacing in streams:
        while x < street.end - 30 - speed * duration:
            movers.append(_Mover(label, int(rng.integers(2**31)), (x, y, z), speed))
            x += spacing * rng.uniform(0.5, 1.5)
    return movers
