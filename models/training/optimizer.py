"""A stage's optimiser, with state that safetensors can hold."""

from typing import Any

import torch
from torch import Tensor, nn

from stereo3d_models.common.stage_config import StageConfig


def to_channels_last(module: nn.Module) -> None:
    """The quickest layout for convolutions, and the one that Muon's views need."""
    layouts = {4: torch.channels_last, 5: torch.channels_last_3d}
    for parameter in module.parameters():
        if parameter.ndim in layouts:
            parameter.data = parameter.data.contiguous(memory_format=layouts[parameter.ndim])


class StageOptimizer(torch.optim.Optimizer):
    """Adam, AdamW, or Muon for convolutions with AdamW for the rest.

    Muon takes matrices only, so it is given flat views of the convolutions' weights.
    """

    def __init__(self, module: nn.Module, stage: StageConfig) -> None:
        parameters = list(module.parameters())
        super().__init__(parameters, {"lr": stage.learning_rate})
        self._weights = [p for p in parameters if stage.optimizer == "muon" and _is_hidden(p)]
        self._views = [weight.data.movedim(1, -1).view(len(weight), -1) for weight in self._weights]
        decay = stage.weight_decay
        self._parts: list[torch.optim.Optimizer]
        if stage.optimizer == "muon":
            others = [p for p in parameters if not _is_hidden(p)]
            self._parts = [
                torch.optim.Muon(self._views, weight_decay=decay, adjust_lr_fn="match_rms_adamw"),
                torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.0, fused=True),
            ]
        else:
            kind = torch.optim.Adam if stage.optimizer == "adam" else torch.optim.AdamW
            self._parts = [kind(parameters, weight_decay=decay)]

    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        """Apply the module's gradients, with the rate and any betas in `param_groups`."""
        for view, weight in zip(self._views, self._weights, strict=True):
            view.grad = None if weight.grad is None else weight.grad.movedim(1, -1).flatten(1)
        for part in self._parts:
            for name in self.param_groups[0].keys() & ("lr", "betas"):
                part.param_groups[0][name] = self.param_groups[0][name]
            part.step()

    def tensors(self) -> dict[str, Tensor]:
        """Everything needed to carry on exactly."""
        return {
            f"{number}.{index}.{name}": value
            for number, part in enumerate(self._parts)
            for index, values in part.state_dict()["state"].items()
            for name, value in values.items()
        }

    def restore(self, tensors: dict[str, Tensor]) -> None:
        """Take up what `tensors` gave."""
        saved = [part.state_dict() for part in self._parts]
        for key, value in tensors.items():
            number, index, name = key.split(".")
            parameter = self._parts[int(number)].param_groups[0]["params"][int(index)]
            # A file loses the layout, and the fused update reads both as flat memory.
            if value.shape == parameter.shape:
                value = torch.empty_like(parameter).copy_(value)
            saved[int(number)]["state"].setdefault(int(index), {})[name] = value
        for part, values in zip(self._parts, saved, strict=True):
            part.load_state_dict(values)


def _is_hidden(parameter: Tensor) -> bool:
    """A layer that reads an image or writes a result has no features to keep apart."""
    return parameter.ndim >= 4 and parameter.shape[1] > 1 and parameter.shape[2] > 1
