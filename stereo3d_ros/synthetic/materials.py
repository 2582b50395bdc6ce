"""Random materials and lights."""

from __future__ import annotations

import math

from .atlas import ALL_GRAINS, FINE_GRAINS, LEAFY_GRAINS, SOFT_GRAINS
from .patterns import pattern
from .world import Light, Material, Rng, Triple, log_uniform, pick

RUBBER = Material(0.07, 0.07, 0.07)


def one_of(rng: Rng, choices: range) -> int:
    return choices[int(rng.random() * len(choices))]


def colour(rng: Rng, darkest: float, lightest: float, saturation: float = 0.15) -> Triple:
    grey = rng.uniform(darkest, lightest)
    blue, green, red = (grey * math.exp(x) for x in rng.normal(0, saturation, 3).tolist())
    return blue, (2 * green + blue + red) / 4, red


def textured(
    rng: Rng,
    tint: Triple,
    family: str,
    period: float,
    contrast: float,
    grains: range = FINE_GRAINS,
    grain_period: float = 3.0,
) -> Material:
    """A material whose periods and contrast vary by about a factor of two around those given."""
    period *= log_uniform(rng, 0.7, 1.4)
    return Material(
        *tint,
        pattern=pattern(rng, family),
        period_u=period,
        period_v=period,
        grain=one_of(rng, grains),
        grain_period=grain_period * log_uniform(rng, 0.6, 1.7),
        contrast=min(contrast * log_uniform(rng, 0.45, 1.6), 0.95),
    )


def anything(rng: Rng, scale: float = 1.0, contrast: float = 0.3) -> Material:
    """Any surface at all, with features to suit an object about `scale` metres across."""
    family = ("plain", "mottled", "bricks", "stripes", "poster")[pick(rng, (3, 3, 1, 1, 2))]
    tint = colour(rng, 0.12, 0.9, 0.25)
    return textured(rng, tint, family, scale, contrast, ALL_GRAINS, 2 * scale)


def asphalt(rng: Rng) -> Material:
    family, period = ("bricks", 1.0) if rng.random() < 0.08 else ("mottled", 14.0)
    return textured(rng, colour(rng, 0.28, 0.58, 0.015), family, period, 0.17)


def paving(rng: Rng) -> Material:
    family, period = ("bricks", 1.6) if rng.random() < 0.6 else ("mottled", 8.0)
    return textured(rng, colour(rng, 0.4, 0.75, 0.03), family, period, 0.2)


def greenery(rng: Rng, family: str = "foliage") -> Material:
    green = rng.uniform(0.25, 0.62)
    tint = (green * rng.uniform(0.35, 0.65), green, green * rng.uniform(0.6, 1.0))
    return textured(rng, tint, family, 3.5, 0.7, LEAFY_GRAINS, 3.0)


def masonry(rng: Rng) -> Material:
    family, period = (("bricks", 1.2), ("mottled", 5.0), ("stripes", 1.5))[pick(rng, (2, 3, 1))]
    return textured(rng, colour(rng, 0.3, 0.9, 0.1), family, period, 0.18)


def cloth(rng: Rng) -> Material:
    tint = colour(rng, 0.06, 0.3 if rng.random() < 0.55 else 0.85, 0.35)
    family = ("mottled", "stripes", "poster")[pick(rng, (8, 1, 1))]
    return textured(rng, tint, family, 0.7, 0.35, SOFT_GRAINS, 1.2)


def daylight(rng: Rng) -> Light:
    """Hard sun two times in three, else overcast."""
    sunny, exposure = rng.random() < 0.67, log_uniform(rng, 0.9, 1.7)
    ambient = rng.uniform(0.28, 0.6) if sunny else rng.uniform(0.7, 0.95)
    direct = (1.15 - ambient) if sunny else 0.15
    white = rng.uniform(0.85, 1.3)
    sky = (white, white * 0.8, white * 0.6) if sunny else (white * 0.85,) * 3
    haze = (white, white * 0.98, white * 0.95)
    clouds = one_of(rng, SOFT_GRAINS)
    return Light(_sun(rng, 25, 65), direct * exposure, ambient * exposure, sky, haze, clouds)


def lamplight(rng: Rng) -> Light:
    level = log_uniform(rng, 0.6, 1.7)
    dots = rng.uniform(0.3, 1.5) if rng.random() < 0.3 else 0.0
    direct, white = rng.uniform(0.15, 0.45), (level * 0.8,) * 3
    clouds = one_of(rng, SOFT_GRAINS)
    return Light(
        _sun(rng, 40, 80), direct * level, (1 - direct) * level, white, white, clouds, dots
    )


def _sun(rng: Rng, lowest: float, highest: float) -> Triple:
    elevation, azimuth = math.radians(rng.uniform(lowest, highest)), rng.uniform(0, math.tau)
    flat = math.cos(elevation)
    return flat * math.cos(azimuth), flat * math.sin(azimuth), math.sin(elevation)
