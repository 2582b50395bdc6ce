"""Streets: ground, buildings, greenery, parked cars, traffic and people."""

from __future__ import annotations

import math

from . import materials, props
from .people import cyclist, pedestrian
from .road import Road, Side, footprint
from .vehicles import vehicle
from .world import Rng, World, pick, pose

_START = -8.0  # m; the camera is at x = 0
_BAY_DEPTH = {None: 0.3, 0.0: 2.0, math.pi / 2: 5.0, math.pi / 3: 5.0}


class Street:
    """The parts of a street that stand still, from just behind x = 0 to `end`."""

    def __init__(
        self, rng: Rng, road: Road, sides: list[Side], end: float, junction: float | None = None
    ) -> None:
        self.rng, self.road, self.sides, self.end = rng, road, sides, end
        self.junction = junction
        self.kerb_height = rng.uniform(0.03, 0.14)

    def lay_ground(self, lanes: int, marked: bool) -> None:
        rng, road = self.rng, self.road
        land = materials.greenery(rng, "mottled") if rng.random() < 0.65 else materials.asphalt(rng)
        road.pave_land(self.end, land._replace(period_u=15, period_v=15))
        tarmac, span = materials.asphalt(rng), (_START - 20, self.end + 30)
        road.pave(span, (-self.sides[0].kerb, self.sides[1].kerb), 0.0, tarmac)
        spans = [span]
        if self.junction is not None:
            near, far = self.junction - 4, self.junction + 4
            road.pave((near, far), (-90, 90), -0.008, tarmac)
            spans = [(span[0], near), (far, span[1])]
        for side in self.sides:
            slabs, stone = materials.paving(rng), materials.paving(rng)
            edges = [side.sign * y for y in (side.kerb, side.kerb + 0.18, side.pavement_end)]
            for xs in spans:
                road.pave(xs, (edges[0], edges[1]), self.kerb_height, stone)
                road.pave(xs, (edges[1], edges[2]), self.kerb_height, slabs)
        if marked:
            self._paint_lines(lanes)

    def _paint_lines(self, lanes: int) -> None:
        rng, half = self.rng, self.sides[0].lanes_end
        white = materials.textured(rng, materials.colour(rng, 0.7, 1.0, 0.01), "mottled", 2, 0.2)
        if rng.random() < 0.4:
            for y in (-half, half):
                self.road.pave((_START, self.end), (y - 0.06, y + 0.06), 0.002, white)
        dash, pitch = rng.uniform(1.5, 4), rng.uniform(6, 12)
        for lane in range(1, lanes):
            x, y = rng.uniform(-3, 5), half * (2 * lane / lanes - 1)
            while x < self.end - 35:
                self.road.pave((x, x + dash), (y - 0.06, y + 0.06), 0.002, white)
                x += pitch
        if rng.random() < 0.1:
            x = rng.uniform(5, 30)
            for stripe in range(int(2 * half)):
                self.road.pave((x, x + 3), (stripe - half, stripe - half + 0.5), 0.004, white)

    def _clear_of_junction(self, x: float, half_length: float) -> bool:
        return self.junction is None or abs(x - self.junction) > half_length + 4.5

    def build_houses(self, side: Side) -> None:
        rng, x = self.rng, _START - self.rng.uniform(0, 10)
        gap = 0.0 if rng.random() < 0.4 else rng.uniform(3, 12)
        while x < self.end:
            length, depth = rng.uniform(8, 22), rng.uniform(8, 13)
            if self._clear_of_junction(x + length / 2, length / 2 + 1):
                y = side.sign * (side.frontage + depth / 2 + rng.uniform(0.7, 2))
                self.road.add(props.building(rng, length, depth), x + length / 2, y)
                self.road.reserve(x + length / 2, y, length / 2, depth / 2)
            x += length + gap * rng.random()

    def close_gardens(self, side: Side) -> None:
        rng, x = self.rng, _START
        while x < self.end - 25:
            length, y = rng.uniform(3, 13), side.sign * (side.pavement_end + 0.6)
            if self._clear_of_junction(x + length / 2, length / 2):
                self.road.add(props.boundary(rng, length), x + length / 2, y)
                self.road.reserve(x + length / 2, y, length / 2, 0.6)
            x += length + (rng.uniform(1, 6) if rng.random() < 0.5 else 0.1)

    def plant_trees(self, side: Side, offsets: tuple[float, float], spacing: float) -> None:
        rng, x = self.rng, self.rng.uniform(0, spacing)
        while x < self.end:
            y = side.sign * rng.uniform(*offsets)
            if self._clear_of_junction(x, 0.5) and self.road.is_free(x, y, 0.3, 0.3):
                self.road.add(props.tree(rng, 1 + (abs(y) > 12) * rng.random()), x, y)
                self.road.reserve(x, y, 0.3, 0.3)
            x += spacing * rng.uniform(0.6, 1.4) * (1 + 0.4 * (x > self.end - 45))

    def close_horizon(self) -> None:
        rng = self.rng
        for index in range(-4, 5):
            x, y = self.end + rng.uniform(5, 30) - 5 * abs(index), 22 * index + rng.normal(0, 4)
            if rng.random() < 0.4:
                self.road.add(props.building(rng, 20, 10), x, y, yaw=rng.uniform(1, 2))
            else:
                self.road.add(props.woods(rng, 26), x, y, yaw=math.pi / 2)
        for side in self.sides:
            if rng.random() < 0.85:
                y = side.sign * (side.frontage + rng.uniform(20, 35))
                for x in range(20, int(self.end), 28):
                    self.road.add(props.woods(rng, 27), x, y)

    def park(self, side: Side, angle: float, middle: float, fullness: float, z: float = 0) -> None:
        """A row of bays whose middle is that far from the road's."""
        rng, x = self.rng, self.rng.uniform(-4, 2)
        facing = math.pi * ((side.sign > 0) != (rng.random() < 0.25))
        while x < self.end - 30:
            if rng.random() > fullness:
                x += rng.uniform(2.5, 8)
                continue
            thing = (
                props.large_prop(rng) if rng.random() < 0.08 else vehicle(rng, 0.015 * (not angle))
            )
            yaw = facing + side.sign * angle + rng.normal(0, 0.035)
            yaw += math.pi * (rng.random() < (0.35 if angle else 0.08))
            half_x, half_y = footprint(thing, yaw)
            step = (footprint(thing, 0)[1] + 0.1) / math.sin(angle) if angle else half_x
            y = side.sign * middle + rng.normal(0, 0.25 if angle else 0.13)
            x += step
            if self._clear_of_junction(x, half_x) and self.road.is_free(x, y, step, half_y):
                self.road.reserve(x, y, step, half_y)
                self.road.add(thing, x, y, z, yaw)
            x += step + (rng.uniform(0.25, 0.8) if angle else 0.5 + rng.exponential(0.9))

    def furnish(self, side: Side, spacing: float) -> None:
        rng = self.rng
        for _ in range(int((self.end - 35) / spacing)):
            x, yaw = rng.uniform(2, self.end - 35), rng.normal(0, 0.3)
            if rng.random() < 0.75:
                thing, y = props.small_prop(rng), rng.uniform(side.kerb, side.pavement_end)
            else:
                thing, y = props.large_prop(rng), side.pavement_end + rng.uniform(0, 7)
            self.road.add_if_free(thing, x, side.sign * y, self.height_at(x, side.sign * y), yaw)

    def height_at(self, x: float, y: float) -> float:
        side = self.sides[y > 0]
        in_junction = self.junction is not None and abs(x - self.junction) < 4
        return self.kerb_height * (side.kerb < abs(y) < side.pavement_end and not in_junction)


def random_side(rng: Rng, sign: int, lanes_end: float, parking: float | None) -> Side:
    kerb = lanes_end + _BAY_DEPTH[parking] * rng.uniform(0.75, 1.1)
    pavement_end = kerb + rng.uniform(1.3, 4)
    garden = (0.0, rng.uniform(2, 8), rng.uniform(8, 25))[pick(rng, (3, 5, 2))]
    return Side(sign, parking, lanes_end, kerb, pavement_end, pavement_end + garden)


def street_world(rng: Rng) -> World:
    """A town street, car park or country road, with the camera somewhere in a lane."""
    lanes, lane_width = 1 + pick(rng, (2.5, 6, 1, 1)), rng.uniform(2.6, 3.5)
    half = max(lanes * lane_width, 3.6) / 2
    is_rural = rng.random() < 0.1
    parking = [list(_BAY_DEPTH)[pick(rng, (2, 6, 1.4, 0.7))] for _ in range(2)]
    sides = [random_side(rng, s, half, None if is_rural else parking[s > 0]) for s in (-1, 1)]
    junction = rng.uniform(8, 45) if rng.random() < 0.3 else None
    street = Street(rng, Road.winding(rng), sides, 95.0, junction)
    lane_ys = [half * ((2 * lane + 1) / lanes - 1) for lane in range(lanes)]
    camera_y = lane_ys[pick(rng, (6, 2, 1, 1)[:lanes])] + rng.normal(0, 0.3)
    street.road.reserve(0, camera_y, 2.6, 0.7)
    if rng.random() < 0.4:  # no parked car right beside the camera hides the rest
        street.road.reserve(0, 0, rng.uniform(4, 12), half + 2)

    street.lay_ground(lanes, marked=rng.random() < 0.6)
    for side in sides:
        _line_side(street, side, is_rural)
    street.close_horizon()
    _add_traffic(street, lane_ys, 2.0 if is_rural else 1.0)
    _add_people(street)
    yaw = rng.normal(0, 0.04) if rng.random() < 0.7 else rng.uniform(-0.5, 0.5)
    return World(street.road.things, materials.daylight(rng), pose(0, camera_y, 0, yaw))


def _line_side(street: Street, side: Side, is_rural: bool) -> None:
    rng = street.rng
    if side.parking is not None:
        middle = side.lanes_end + (2.4 if side.parking else 0.95)
        street.park(side, side.parking, middle, rng.uniform(0.45, 1.0))
    has_garden = side.frontage > side.pavement_end
    if side.frontage > side.pavement_end + 7 and not is_rural and rng.random() < 0.6:
        street.park(side, math.pi / 2, side.pavement_end + 4, rng.uniform(0.3, 0.9), -0.02)
    elif has_garden and rng.random() < 0.8:
        street.close_gardens(side)
    if is_rural or rng.random() < 0.12:
        street.plant_trees(side, (side.pavement_end + 1, side.pavement_end + 14), rng.uniform(4, 9))
    else:
        street.build_houses(side)
        if has_garden:
            street.plant_trees(side, (side.pavement_end + 1, side.frontage + 1), rng.uniform(9, 30))
    if is_rural and rng.random() < 0.5:
        for x in range(0, 60, 10):
            street.road.add(props.guard_rail(rng, 10), x, side.sign * (side.kerb + 0.4))
        street.road.reserve(25, side.sign * (side.kerb + 0.4), 30, 0.2)
    elif rng.random() < 0.35:
        street.plant_trees(side, (side.kerb + 0.4, side.kerb + 0.9), rng.uniform(8, 18))
    street.furnish(side, rng.uniform(5, 14))


def _add_traffic(street: Street, lane_ys: list[float], busyness: float) -> None:
    rng, road = street.rng, street.road
    for y in lane_ys:
        for _ in range(rng.poisson(1.3 * busyness)):
            yaw = math.pi * (y > 0.1) + rng.normal(0, 0.04 if rng.random() < 0.85 else 0.5)
            road.add_if_free(
                vehicle(rng, 0.05), rng.uniform(5, 62), y + rng.normal(0, 0.25), 0, yaw
            )
    if street.junction is not None:
        for _ in range(rng.integers(1, 7)):
            sign = 1 if rng.random() < 0.5 else -1
            x, yaw = street.junction + sign * 1.8, sign * math.pi / 2 + rng.normal(0, 0.2)
            road.add_if_free(vehicle(rng, 0.05), x, rng.normal(0, 11), 0, yaw)
    for _ in range(rng.poisson(1.2)):  # in drives and yards
        side = street.sides[int(rng.random() < 0.5)]
        y = side.sign * (side.pavement_end + rng.uniform(1, 12))
        road.add_if_free(vehicle(rng), rng.uniform(6, 55), y, -0.02, rng.uniform(0, math.tau))
    for _ in range(rng.poisson(0.25)):  # lost on the road
        y = rng.uniform(-1, 1) * street.sides[0].lanes_end
        road.add_if_free(props.small_prop(rng), rng.uniform(6, 25), y, 0, rng.uniform(0, math.tau))


def _add_people(street: Street) -> None:
    rng = street.rng
    crowd = (0.0, 1.0, 2.0)[pick(rng, (1, 7, 2))]
    for make in [pedestrian] * rng.poisson(5.5 * crowd) + [cyclist] * rng.poisson(3.2 * crowd):
        side = street.sides[int(rng.random() < 0.5)]
        x = rng.uniform(4, 30) if rng.random() < 0.8 else rng.uniform(30, 50)
        on_road = rng.random() < (0.7 if make is cyclist else 0.35)
        y = side.lanes_end * rng.random() ** 0.5
        y = side.sign * (y if on_road else rng.uniform(side.kerb + 0.3, side.pavement_end - 0.3))
        yaw = math.pi * (rng.random() < 0.5) + rng.normal(0, 0.15)
        if rng.random() < (0.25 if make is cyclist else 0.5):
            yaw = rng.uniform(0, math.tau)
        street.road.add_if_free(make(rng), x, y, street.height_at(x, y), yaw)
        if make is pedestrian and rng.random() < 0.25:  # in company
            x, y = x + rng.normal(0, 0.4), y + side.sign * 0.85
            street.road.add_if_free(pedestrian(rng), x, y, street.height_at(x, y), yaw)
