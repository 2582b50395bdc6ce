"""From a config and a folder of data to a trained checkpoint."""

from dataclasses import replace
from pathlib import Path

from lightning_fabric import Fabric

from stereo3d_models.checkpoint import Checkpoint
from stereo3d_models.config import TrainingConfig
from stereo3d_models.data.generated import generated_frames
from stereo3d_models.data.kitti import RealFrames
from stereo3d_models.plume_rt.config import NetworkConfig
from stereo3d_models.training.start import starting_point
from stereo3d_models.training.tasks.papers import Recorded
from stereo3d_models.training.tasks.plume_rt import Frames
from stereo3d_models.training.trainer import Options, Trainer
from stereo3d_ros.sources.kitti.object_files import FrameFiles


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
    options: Options,
) -> Path:
    """Carry on from `start` in `folder`, and return the finished checkpoint's path."""
    config = start.config
    frames: Frames | Recorded = Recorded(files, config.data)
    if isinstance(config.network, NetworkConfig):
        with fabric.rank_zero_first(local=True):  # the others then find the frames in the cache
            start, frames = _prepared(start, config.network, files, cache)
    return Trainer(fabric, start, frames, folder, options).run()


def _prepared(
    start: Checkpoint, network: NetworkConfig, files: list[FrameFiles], cache: Path
) -> tuple[Checkpoint, Frames]:
    real = RealFrames(files, network, start.config.data)
    corrections = real.calibrate(start.corrections)
    store = real.frames(corrections, cache)
    frames = Frames(generated_frames(start.config, cache), store)
    return replace(start, corrections=corrections), frames
