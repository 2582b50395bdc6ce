"""Depth heads, which learn the scene's geometry and give the node its depth and occupancy."""

from stereo3d_models.papers.depth.base import DepthConfig
from stereo3d_models.papers.depth.occupancy import OccupancyConfig
from stereo3d_models.papers.depth.planes import FrontSurfaceConfig, SweepDepthConfig

DEPTH_HEADS: dict[str, type[DepthConfig]] = {
    "occupancy": OccupancyConfig,
    "sweep": SweepDepthConfig,
    "front-surface": FrontSurfaceConfig,
}
