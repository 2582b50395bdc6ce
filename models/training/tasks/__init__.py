"""What a stage trains: a part of the network, its batches and its losses."""

from collections.abc import Callable
from typing import Any

from stereo3d_models.config import StageConfig
from stereo3d_models.training.tasks import papers, plume_rt
from stereo3d_models.training.tasks.base import Task

# Each takes the network, the stage and the frames of its architecture.
TASKS: dict[str, Callable[[Any, StageConfig, Any], Task]] = {
    "matching": plume_rt.MatchingTask,
    "volume": plume_rt.VolumeTask,
    "close-up": plume_rt.RoiHeadTask,
    "joint": papers.JointTask,
    "depth": papers.DepthTask,
    "detection": papers.DetectionTask,
    "teacher": papers.TeacherTask,
}
