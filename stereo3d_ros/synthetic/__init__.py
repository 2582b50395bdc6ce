"""Seeded, textured stereo scenes with exact depth and boxes."""

from .drive import generate_drive
from .render import GeneratedScene
from .rigs import random_rig
from .scenes import generate_ground, generate_scene

__all__ = [
    "GeneratedScene",
    "generate_drive",
    "generate_ground",
    "generate_scene",
    "random_rig",
]
