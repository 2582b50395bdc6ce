"""Nav2's obstacle layers on a flat world, as its source has them for Humble to Kilted.

Each update clears along rays and then marks. The layers are combined by their maximum. The window
does not roll, and the robot's footprint is not cleared: both could only remove marks.
"""

import math

import numpy as np
import yaml

from stereo3d_ros.geometry import transform_points
from support.manual import ROOT

DEFAULTS = {"marking": True, "clearing": False, "sensor_frame": ""}
DEFAULTS |= {"min_obstacle_height": 0.0, "max_obstacle_height": 0.0}
DEFAULTS |= {"obstacle_min_range": 0.0, "obstacle_max_range": 2.5}
DEFAULTS |= {"raytrace_min_range": 0.0, "raytrace_max_range": 3.0}


def parameters(file="nav2_costmap.yaml"):
    config = yaml.safe_load((ROOT / "config" / file).read_text())
    return config["local_costmap"]["local_costmap"]["ros__parameters"]


def sources_by_layer(config):
    layers = {
        n: config[n] for n in config["plugins"] if config[n]["plugin"].endswith("ObstacleLayer")
    }
    return {
        name: [DEFAULTS | layer[source] for source in layer["observation_sources"].split()]
        for name, layer in layers.items()
    }


class Costmap:
    """Centred on odom's origin."""

    def __init__(self, config=None, **changes):
        self.config = (config or parameters()) | changes
        self.sources = sources_by_layer(self.config)
        self.resolution, self.half = self.config["resolution"], self.config["width"] / 2
        side = round(2 * self.half / self.resolution)
        self.layers = {name: np.zeros((side, side), bool) for name in self.sources}

    @property
    def topics(self):
        return {source["topic"] for sources in self.sources.values() for source in sources}

    def marks(self):
        """(N, 2) centres of the lethal cells, in odom."""
        lethal = np.any(list(self.layers.values()), axis=0)
        return (np.argwhere(lethal) + 0.5) * self.resolution - self.half

    def update(self, clouds, odom_from):
        """`clouds` has each topic's (frame, (N, 3) points), and `odom_from` each frame's (4, 4)."""
        for name, sources in self.sources.items():
            for role, act in (("clearing", self._clear), ("marking", self._mark)):
                for source in (each for each in sources if each[role]):
                    frame, points = clouds[source["topic"]]
                    origin = odom_from[source["sensor_frame"] or frame][:2, 3]
                    points = _between(transform_points(odom_from[frame], points), source)
                    if (np.abs(origin) < self.half).all():
                        act(name, source, origin, points)

    def _cells(self, places):
        return np.floor((places + self.half) / self.resolution).astype(int)

    def _lengths(self, source, kind):
        return (
            math.ceil(source[f"{kind}_{end}_range"] / self.resolution) for end in ("min", "max")
        )

    def _mark(self, layer, source, origin, points):
        places = _between(points, {"min_obstacle_height": 0.0} | self.config[layer])[:, :2]
        cells = self._cells(places[(np.abs(places) < self.half).all(axis=1)])
        least, most = self._lengths(source, "obstacle")
        apart = np.hypot(*(cells - self._cells(origin)).T).astype(int)
        self.layers[layer][tuple(cells[(apart >= least) & (apart <= most)].T)] = True

    def _clear(self, layer, source, origin, points):
        ways = points[:, :2] - origin
        with np.errstate(divide="ignore"):  # a ray is cut at the map's rim
            room = (self.half - 0.001 - origin * np.sign(ways)) / np.abs(ways)
        ends = self._cells(origin + ways * np.minimum(room.min(axis=1), 1)[:, None])
        start, (least, most) = self._cells(origin), self._lengths(source, "raytrace")
        lengths = np.hypot(*(ends - start).T)[:, None]
        ends, lengths = ends[lengths[:, 0] >= least], lengths[lengths[:, 0] >= least].clip(1)
        firsts = (start + (ends - start) / lengths * least).astype(int)
        self.layers[layer][tuple(_bresenham(firsts, ends, np.minimum(most / lengths, 1)).T)] = False


def _between(points, limits):
    low, high = limits["min_obstacle_height"], limits["max_obstacle_height"]
    return points[(points[:, 2] >= low) & (points[:, 2] <= high)]


def _bresenham(starts, ends, shares):
    """(M, 2) cells along the (N, 1) `shares` of the lines between (N, 2) cells, with both ends."""
    apart = np.abs(ends - starts)
    longer = apart.max(axis=1, keepdims=True)
    steps = np.minimum(
        np.arange(longer.max(initial=0) + 1)[:, None, None], (shares * longer).astype(int)
    )
    moved = (longer // 2 + steps * apart) // longer.clip(1)
    return (starts + np.sign(ends - starts) * moved).reshape(-1, 2)
