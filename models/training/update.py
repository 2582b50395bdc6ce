"""One step of a stage's optimiser: over several parts of a batch, and over all processes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from lightning_fabric import Fabric
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from stereo3d_models.common.stage_config import StageConfig
from stereo3d_models.common.task import Step, Task
from stereo3d_models.training.optimizer import StageOptimizer
from stereo3d_models.training.schedule import Schedule
from stereo3d_ros.errors import Stereo3DError

_SCALER_STATE = ("scale", "_growth_tracker")  # of the loss scale that fp16 needs


def restore_loss_scale(fabric: Fabric, tensors: Mapping[str, Tensor]) -> None:
    """From `Updater.tensors`. It outlasts a stage, where the optimiser does not."""
    if state := fabric.strategy.precision.state_dict():
        state |= {name: tensors[name].item() for name in _SCALER_STATE if name in tensors}
        fabric.strategy.precision.load_state_dict(state)


class _Objective(nn.Module):
    """Gives the processes a forward pass to hook into.

    The batch comes inside a function, as Fabric would round its camera matrices to 16 bits.
    """

    def __init__(self, trained: nn.Module) -> None:
        super().__init__()
        self.trained = trained

    def forward(self, losses: Callable[[], dict[str, Tensor]]) -> dict[str, Tensor]:
        return losses()


class Updater:
    """Trains `task.module`."""

    def __init__(self, fabric: Fabric, task: Task, stage: StageConfig) -> None:
        self._fabric, self._task, self._stage = fabric, task, stage
        self._objective = fabric.setup_module(_Objective(task.module), move_to_device=False)
        self._optimizer = StageOptimizer(task.module, stage)
        self._scaled: Any = fabric.setup_optimizers(self._optimizer)

    def __call__(self, step: Step, batches: list[Any], schedule: Schedule) -> dict[str, Tensor]:
        """Returns this process's losses, as means over `batches`."""
        fabric, module, stage = self._fabric, self._task.module, self._stage
        for layer in module.train().modules():
            if stage.frozen_norm and isinstance(layer, _BatchNorm):
                layer.eval()
        module.zero_grad()
        torch.manual_seed(step.rng(fabric.global_rank, 3).integers(2**62))  # for dropout
        means: dict[str, Tensor] = {}
        for number, batch in enumerate(batches, 1):
            is_waiting = number < len(batches) and fabric.world_size > 1
            with fabric.no_backward_sync(self._objective, is_waiting):
                losses = self._objective(partial(self._task.losses, fabric.to_device(batch)))
                fabric.backward(torch.stack(list(losses.values())).sum() / len(batches))
            for name, value in losses.items():
                means[name] = means.get(name, 0) + value.detach() / len(batches)
        limit = stage.max_gradient or torch.inf
        norm = fabric.clip_gradients(module, self._scaled, max_norm=limit, error_if_nonfinite=False)
        # With a loss scale, a gradient that overflows only skips the step.
        watched = torch.stack(list(means.values())) if self._scaler_state() else norm
        if watched is not None and not watched.isfinite().all():
            raise Stereo3DError(
                f"Training diverged at step {step.index} of {stage.task}. Lower its learning_rate."
            )
        self._optimizer.param_groups[0] |= schedule.settings(step.index)
        self._scaled.step()
        return means

    def tensors(self) -> dict[str, Tensor]:
        """Everything needed to carry on exactly."""
        state = self._scaler_state()
        scaler = {name: torch.tensor(state[name]) for name in _SCALER_STATE if state}
        return self._optimizer.tensors() | scaler

    def restore(self, tensors: Mapping[str, Tensor]) -> None:
        """Take up the optimiser's part of what `tensors` gave."""
        self._optimizer.restore({k: v for k, v in tensors.items() if k[0].isdigit()})

    def _scaler_state(self) -> dict[str, Any]:
        return self._fabric.strategy.precision.state_dict()
