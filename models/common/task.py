"""The task protocol: what a stage trains, with its batches and its losses."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from torch import Tensor, nn


class Step(NamedTuple):
    """Step `index` of a stage that starts after `before` steps of the run."""

    seed: int
    before: int
    index: int  # type: ignore[assignment]

    def rng(self, *more: int) -> np.random.Generator:
        """The same numbers whenever and wherever this step is taken."""
        return np.random.default_rng([self.seed, self.before + self.index, *more])


class Task(Protocol):
    """One kind of stage. All of the network but `module` stays as it is."""

    module: nn.Module

    def batch(self, step: Step, slots: range) -> Any:
        """Some of the step's samples. They depend on nothing else, so that a run can resume."""

    def losses(self, batch: Any) -> dict[str, Tensor]:
        """Named terms, whose sum is minimised."""


# (network, stage config, training data), each of the family's own type -> the task
TaskFactory = Callable[[Any, Any, Any], Task]
