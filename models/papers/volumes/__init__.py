"""Feature volumes: the ways to lift image features into the metric volume."""

from stereo3d_models.papers.volumes.base import VolumeConfig
from stereo3d_models.papers.volumes.dual_view import DualViewConfig
from stereo3d_models.papers.volumes.plane_sweep import PlaneSweepConfig
from stereo3d_models.papers.volumes.plume import PlumeVolumeConfig

VOLUMES: dict[str, type[VolumeConfig]] = {
    "plume": PlumeVolumeConfig,
    "plane-sweep": PlaneSweepConfig,
    "dual-view": DualViewConfig,
}
