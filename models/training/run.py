"""A training run: a config and its data -> a trained checkpoint."""

from dataclasses import replace
from pathlib import Path

from lightning_fabric import Fabric

from stereo3d_models.checkpoint import Checkpoint
from stereo3d_models.config import TrainingConfig
from stereo3d_models.data.pipeline import DataPipeline
from stereo3d_models.training.start import starting_point
from stereo3d_models.training.trainer import Trainer, TrainerOptions
from stereo3d_ros.sources.kitti.object_files import FrameFiles
from stereo3d_ros.synthetic.photos import Photos


def begin(fabric: Fabric, config: TrainingConfig, folder: Path) -> Checkpoint:
    """The run in `folder`, or a new one. Each machine downloads its first weights once."""
    with fabric.rank_zero_first(local=True):
        return starting_point(config, folder)


def train(
    fabric: Fabric,
    start: Checkpoint,
    files: list[FrameFiles],
    folder: Path,
    cache: Path,
    options: TrainerOptions,
    photos: Photos | None = None,
) -> Path:
    """Carry on from `start` in `folder`, and return the finished checkpoint's path."""
    config = start.config
    pipeline = DataPipeline(
        config.data,
        config.network.classes,
        files,
        cache,
        start.corrections,
        options.corrections,
        photos,
        config.stages,
        config.start_from is not None,
    )
    with fabric.rank_zero_first(local=True):  # the others then find the samples in the cache
        data = config.family.prepare(start.network, pipeline)
    return Trainer(
        fabric, replace(start, corrections=data.corrections), data, folder, options
    ).run()
