"""The scene generator's public names."""

from stereo3d_ros.sources.generated_drive import GeneratedDrive
from stereo3d_ros.synthetic import (
    GeneratedScene,
    generate_drive,
    generate_ground,
    generate_scene,
    random_rig,
)

__all__ = [
    "GeneratedDrive",
    "GeneratedScene",
    "generate_drive",
    "generate_ground",
    "generate_scene",
    "random_rig",
]
