"""The training logger: TensorBoard, and the log."""

import logging
from pathlib import Path

import torch
from torch import Tensor

from stereo3d_models.common.parallel import process_count, summed
from stereo3d_models.training.events import EventFile
from stereo3d_models.training.validation import Validation

_log = logging.getLogger(__name__)


class TrainingLogger:
    """Every process keeps one. Only the one that is given a `folder` writes."""

    def __init__(self, folder: Path | None, done: int) -> None:
        self._board = None if folder is None else EventFile(folder, first_step=done + 1)
        self._recent: list[dict[str, Tensor]] = []

    def add(self, losses: dict[str, Tensor]) -> None:
        self._recent.append(losses)

    def write_losses(self, task: str, done: int, learning_rate: float) -> dict[str, float]:
        """Returns the means, over all processes, of what was added since the last call."""
        table = torch.stack([torch.stack(list(losses.values())) for losses in self._recent])
        values = summed(table.mean(0)) / process_count()
        means = dict(zip(self._recent[0], values.tolist(), strict=True))
        self._recent.clear()
        self._write(task, means | {"learning rate": learning_rate}, done)
        return means

    def write_validation(self, title: str, done: int, validation: Validation) -> None:
        self._write(title, validation.scores, done)
        listed = ", ".join(f"{name}: {ap:.1f}" for name, ap in validation.scores.items())
        _log.info("%s after %d steps: %s", title, done, listed or "no moderate object to score")
        for number, picture in enumerate(validation.pictures if self._board else ()):
            assert self._board is not None
            self._board.add_image(f"{title}/{number}", picture[..., ::-1], done)

    def _write(self, title: str, values: dict[str, float], done: int) -> None:
        if self._board is not None:
            for name, value in values.items():
                self._board.add_scalar(f"{title}/{name}", value, done)
