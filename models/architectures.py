"""From a network's config to the network."""

from stereo3d_models.papers.config import StagedConfig
from stereo3d_models.papers.network import StagedNetwork
from stereo3d_models.plume_rt.config import NetworkConfig
from stereo3d_models.plume_rt.network import PlumeRT

Network = PlumeRT | StagedNetwork


def build_network(config: NetworkConfig | StagedConfig) -> Network:
    """With random weights."""
    return StagedNetwork(config) if isinstance(config, StagedConfig) else PlumeRT(config)
