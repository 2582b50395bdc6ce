"""Gradient checkpointing: compute activations again in the backward pass, and keep fewer."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.checkpoint import checkpoint


def recompute_activations(module: nn.Module) -> None:
    """In each outermost `Sequential`. The weights keep their names, and the update is the same."""
    for child in module.children():
        if isinstance(child, nn.Sequential):
            child.forward = partial(_forward, child)  # type: ignore[method-assign]
        else:
            recompute_activations(child)


def _forward(layers: nn.Sequential, features: Tensor) -> Tensor:
    run = partial(type(layers).forward, layers)
    if not torch.is_grad_enabled():
        return run(features)
    return checkpoint(
        run, features, use_reentrant=False, context_fn=lambda: (nullcontext(), _unnoticed(layers))
    )


@contextmanager
def _unnoticed(layers: nn.Module) -> Iterator[None]:
    """Batch norm must not count the batch twice."""
    norms = [(each, each.momentum) for each in layers.modules() if isinstance(each, _BatchNorm)]
    counts = [norm.num_batches_tracked for norm, _ in norms]
    for norm, _ in norms:
        norm.momentum, norm.num_batches_tracked = 0.0, torch.zeros((), dtype=torch.long)
    try:
        yield
    finally:
        for (norm, momentum), count in zip(norms, counts, strict=True):
            norm.momentum, norm.num_batches_tracked = momentum, count
