"""The training loop: it runs a config's stages, and resumes a killed run."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning_fabric import Fabric
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from stereo3d_models.checkpoint import Checkpoint, save_checkpoint
from stereo3d_models.common.parallel import share_batch_statistics
from stereo3d_models.common.task import Step, Task
from stereo3d_models.config import TrainingConfig
from stereo3d_models.data.pipeline import TrainingData
from stereo3d_models.training.logger import TrainingLogger
from stereo3d_models.training.optimizer import to_channels_last
from stereo3d_models.training.recompute import recompute_activations
from stereo3d_models.training.schedule import Schedule
from stereo3d_models.training.start import LATEST
from stereo3d_models.training.update import Updater, restore_loss_scale
from stereo3d_models.training.validation import validate
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.sources.kitti.object_files import FrameFiles

_LOG_STEPS = 50


@dataclass(frozen=True)
class TrainerOptions:
    """How a config is run. They may change between a kill and the resume."""

    save_seconds: float = 60.0
    accumulate: int = 1
    recompute: bool = False
    workers: int = 0
    validation: Sequence[FrameFiles] = ()
    validate_every: int = 5000
    corrections: tuple[Correction, ...] = ()  # of the real frames' cameras


def check_batches(config: TrainingConfig, processes: int, accumulate: int) -> None:
    """Refuse a batch that cannot be shared out evenly."""
    for stage in config.stages:
        if stage.batch % (processes * accumulate):
            raise Stereo3DError(
                f"The {stage.task} stage's batch of {stage.batch} does not divide among "
                f"{processes} processes with --accumulate {accumulate}. Change one of the three."
            )


class Trainer:
    """Trains `start` to the end of its config, in `folder`."""

    def __init__(
        self,
        fabric: Fabric,
        start: Checkpoint,
        data: TrainingData,
        folder: Path,
        options: TrainerOptions,
    ) -> None:
        self._fabric, self._model, self._data = fabric, start, data
        self._folder, self._options = folder, options
        self._schedules = [Schedule(stage, data.epoch_size(stage)) for stage in start.config.stages]
        self._epochs = torch.tensor([schedule.frames for schedule in self._schedules])
        self._done = int(start.progress.get("steps", 0))
        self._check_progress()
        restore_loss_scale(fabric, start.progress)
        to_channels_last(start.network.to(fabric.device))
        if fabric.world_size > 1:
            share_batch_statistics(start.network, fabric.device)
        if options.recompute:
            recompute_activations(start.network)

    def run(self) -> Path:
        """Return the finished checkpoint's path."""
        board = self._folder / "tensorboard" if self._fabric.is_global_zero else None
        logger, before = TrainingLogger(board, self._done), 0
        for schedule in self._schedules:
            if self._done < before + schedule.steps:
                self._run_stage(schedule, before, logger)
            before += schedule.steps
        path = self._folder / f"{self._model.config.name}.safetensors"
        self._save(path, {})
        return path

    def _check_progress(self) -> None:
        if not self._model.progress.get("frames", self._epochs).equal(self._epochs):
            raise Stereo3DError(
                f"The run in {self._folder} began with another number of frames. Give it the same "
                "data, or start a new run with its latest.safetensors as start_from."
            )
        if self._fabric.broadcast(self._done) != self._done:
            raise Stereo3DError(
                f"The machines see different runs in {self._folder}. Give --out a shared folder."
            )

    def _run_stage(self, schedule: Schedule, before: int, logger: TrainingLogger) -> None:
        fabric, stage, options = self._fabric, schedule.stage, self._options
        make_task = self._model.config.family.tasks[stage.task]
        with fabric.autocast():
            task = make_task(self._model.network.eval(), stage, self._data)
        update = Updater(fabric, task, stage)
        if first := self._done - before:
            update.restore(self._model.progress)
        steps = [Step(self._model.config.seed, before, n) for n in range(first, schedule.steps)]
        work = zip(steps, self._batches(task, steps, stage.batch), strict=True)
        saved_at = time.monotonic()
        with progress(
            work,
            stage.task,
            schedule.steps,
            unit="step",
            initial=first,
            shown=fabric.is_global_zero,
        ) as bar:
            for step, batches in bar:
                logger.add(update(step, batches, schedule))
                self._done += 1
                is_last = step is steps[-1]
                if is_last or self._done % _LOG_STEPS == 0:
                    learning_rate = schedule.learning_rate(step.index)
                    bar.set_postfix(
                        logger.write_losses(stage.task, self._done, learning_rate), False
                    )
                if is_last or time.monotonic() - saved_at >= options.save_seconds:
                    state = {"steps": torch.tensor(self._done), "frames": self._epochs}
                    self._save(self._folder / LATEST, state | update.tensors())
                    saved_at = time.monotonic()
                if options.validation and (is_last or self._done % options.validate_every == 0):
                    of_teacher = stage.trains_teacher
                    result = validate(
                        self._model, options.validation, fabric, of_teacher, options.corrections
                    )
                    logger.write_validation(
                        "Teacher's AP" if of_teacher else "AP", self._done, result
                    )

    def _batches(self, task: Task, steps: list[Step], size: int) -> Iterable[list[Any]]:
        """For each step, this process's parts of the batch."""
        processes, workers = self._fabric.world_size, self._options.workers
        each = size // (processes * self._options.accumulate)
        firsts = range(self._fabric.global_rank * each, size, processes * each)
        return DataLoader(
            _Batches(task, [range(first, first + each) for first in firsts]),
            batch_size=None,
            sampler=steps,
            num_workers=workers,
            collate_fn=list,
            multiprocessing_context="fork" if workers else None,
        )

    def _save(self, path: Path, state: dict[str, Tensor]) -> None:
        if self._fabric.is_global_zero:
            save_checkpoint(replace(self._model, progress=state), path)


@dataclass(frozen=True)
class _Batches(Dataset[list[Any]]):
    task: Task
    parts: list[range]

    def __getitem__(self, step: Step) -> list[Any]:
        return [self.task.batch(step, slots) for slots in self.parts]
