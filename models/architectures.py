"""The table of network families. Configs, checkpoints and training know a family only by it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stereo3d_models.common.network import Network, NetworkConfig
from stereo3d_models.common.stage_config import StageConfig
from stereo3d_models.common.task import TaskFactory
from stereo3d_models.data.pipeline import DataPipeline, TrainingData
from stereo3d_models.papers import tasks as papers
from stereo3d_models.papers.config import PaperConfig
from stereo3d_models.papers.network import PaperNetwork
from stereo3d_models.papers.stage_config import PaperStage
from stereo3d_models.plume_rt import tasks as plume_rt
from stereo3d_models.plume_rt.config import PlumeRTConfig
from stereo3d_models.plume_rt.network import PlumeRT
from stereo3d_models.plume_rt.stage_config import PlumeRTStage
from stereo3d_models.plume_rt2 import tasks as plume_rt2
from stereo3d_models.plume_rt2.config import PlumeRT2Config, PlumeRT2Stage
from stereo3d_models.plume_rt2.network import PlumeRT2


@dataclass(frozen=True)
class Family:
    """One architecture. Each callable gets the family's own types."""

    network_config: type[NetworkConfig]
    stage_config: type[StageConfig]
    # (network config) -> a network with random weights
    network: Callable[[Any], Network]
    # By a stage's `task`
    tasks: Mapping[str, TaskFactory]
    # (network, pipeline) -> the data of all stages
    prepare: Callable[[Any, DataPipeline], TrainingData]


# By `network.architecture`. The first stays first: it is that of a config that names none.
FAMILIES = {
    "plume-rt": Family(PlumeRTConfig, PlumeRTStage, PlumeRT, plume_rt.TASKS, plume_rt.prepare),
    "plume-rt2": Family(
        PlumeRT2Config, PlumeRT2Stage, PlumeRT2, plume_rt2.TASKS, plume_rt2.prepare
    ),
    "staged": Family(PaperConfig, PaperStage, PaperNetwork, papers.TASKS, papers.prepare),
}


def build_network(config: NetworkConfig) -> Network:
    """With random weights."""
    return FAMILIES[config.architecture].network(config)
