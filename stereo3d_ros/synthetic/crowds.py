"""People as they are met: alone and in groups, sitting, riding, and beside bicycles."""

from __future__ import annotations

import math

import numpy as np

from . import street_furniture
from .figures import POSES, decoy, figure
from .people import bicycle
from .photos import Photos
from .portraits import Portrayer
from .site import Site
from .world import Thing, pick

_PHOTOGRAPHED = 0.35
"""The share of those on foot that are cut-outs. More of the few would be learnt by heart."""


class Crowd:
    """Peoples a site, and adds what could be taken for people."""

    def __init__(self, site: Site, photos: Photos | None) -> None:
        self._site, self._rng, self._photos = site, site.rng, photos
        self._portrayer = Portrayer(site.rng, site.world.light, photos)

    def restyle(self, people: list[Thing]) -> None:
        """Put figures in the place of people who are built of solids."""
        for thing in people:
            spot, yaw = thing.pose[:3, 3], math.atan2(thing.pose[1, 0], thing.pose[0, 0])
            if self._site.is_in_view(spot):
                self._add(spot, yaw, "riding" if thing.label == "Cyclist" else "walking")

    def gather(self, groups: int, nearest: float, farthest: float, cyclists: float) -> None:
        """`cyclists` weighs those on bicycles, against about 10 for all others."""
        rng, site = self._rng, self._site
        for _ in range(groups):
            pose = POSES[pick(rng, (5.5, 3, 1.2, 0.3, cyclists))]
            spot = site.find(nearest, farthest, 0.6 if pose == "riding" else 0.27)
            if spot is None:
                continue
            yaw = rng.uniform(0, math.tau)
            if rng.random() < 0.5:
                yaw = math.pi * rng.integers(2) + rng.normal(0, 0.15)
            self._add(spot, yaw, pose)
            for _ in range(pick(rng, (6, 2.5, 0.8, 0.4, 0.3)) * (pose != "riding")):
                turn, gap = yaw + rng.normal(math.pi / 2, 0.5), rng.uniform(0.56, 0.95)
                near = site.claim(
                    spot[0] + gap * math.cos(turn), spot[1] + gap * math.sin(turn), 0.27
                )
                if near is not None:
                    spot = near
                    self._add(spot, yaw + rng.normal(0, 0.1 if pose == "walking" else 1.0), pose)

    def add_decoys(self, count: int, nearest: float, farthest: float) -> None:
        """Reliefs that are no people, so that being a relief gives nobody away."""
        rng, site = self._rng, self._site
        for _ in range(count):
            if (spot := site.find(nearest, farthest, 0.3)) is None:
                continue
            yaw = site.sight(spot, 0).facing
            sight = site.sight(spot, yaw)
            if self._photos and self._photos.objects and rng.random() < 0.4:
                cutout = self._photos.objects[int(rng.integers(len(self._photos.objects)))]
                thing = self._portrayer.of_cutout(cutout, rng.uniform(0.7, 2.1), sight, None)
            else:
                thing = self._portrayer.of_limbs(decoy(rng), sight, None)
            site.put(thing, spot, yaw)

    def _add(self, spot: np.ndarray, yaw: float, pose: str) -> None:
        rng, site = self._rng, self._site
        cutouts = self._photos.people if self._photos and pose in POSES[:2] else []
        if cutouts and rng.random() < _PHOTOGRAPHED:
            yaw = site.sight(spot, 0).facing + math.pi * rng.integers(2)
            cutout = cutouts[int(rng.integers(len(cutouts)))]
            # A wide outline is of somebody who bends.
            stoop = min(0.6 + 0.17 * len(cutout.alpha) / cutout.alpha.shape[1], 1)
            height = rng.normal(1.73, 0.09) * stoop
            thing = self._portrayer.of_cutout(cutout, height, site.sight(spot, yaw), "Pedestrian")
        else:
            label = "Cyclist" if pose == "riding" else "Pedestrian"
            thing = self._portrayer.of_limbs(figure(rng, pose), site.sight(spot, yaw), label)
        site.put(thing, spot, yaw)
        if pose == "riding":
            thing.solids += bicycle(rng).solids
        elif pose == "sitting":
            site.put(street_furniture.seat(rng), spot, yaw)
        elif rng.random() < 0.05:  # pushing it, or standing by a parked one
            turn = yaw + math.pi / 2 * rng.choice([-1, 1])
            beside = spot + rng.uniform(0.45, 0.8) * np.array([math.cos(turn), math.sin(turn), 0])
            site.put(bicycle(rng), beside, yaw + rng.normal(0, 0.2))
