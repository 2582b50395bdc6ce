"""From a network's config to the network."""

from stereo3d_models.networks.config import NetworkConfig
from stereo3d_models.networks.plume_rt import PlumeRT
from stereo3d_models.staged.config import StagedConfig
from stereo3d_models.staged.network import StagedNetwork

Network = PlumeRT | StagedNetwork


def build_network(config: NetworkConfig | StagedConfig) -> Network:
    """With random weights."""
    return StagedNetwork(config) if isinstance(config, StagedConfig) else PlumeRT(config)
