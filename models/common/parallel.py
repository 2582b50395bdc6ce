"""Data parallelism: several processes compute the update that one would on their joint batch."""

from functools import partial

import torch
from torch import Tensor, distributed, nn
from torch.nn.modules.batchnorm import _BatchNorm


def process_count() -> int:
    """How many processes share each batch."""
    return distributed.get_world_size() if distributed.is_initialized() else 1


def summed(values: Tensor) -> Tensor:
    """The sum over all processes, without a gradient."""
    values = values.detach().float().clone()
    if process_count() > 1:
        distributed.all_reduce(values)
    return values


def divisor(count: Tensor, least: float = 1.0) -> Tensor:
    """What to divide this process's sum by, so that the processes' mean is the batch's mean."""
    return summed(count).clamp(min=least) / process_count()


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over the whole batch; 0 where nothing has weight."""
    return (values * weights).sum() / divisor(weights.sum())


def share_batch_statistics(network: nn.Module, device: torch.device) -> None:
    """Make each batch norm see the batch of all processes. The weights keep their names."""
    if device.type == "cuda":
        nn.SyncBatchNorm.convert_sync_batchnorm(network)
        return
    for layer in network.modules():
        if isinstance(layer, _BatchNorm):
            layer.forward = partial(_shared_norm, layer)  # type: ignore[method-assign]


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(_: object, values: Tensor) -> Tensor:
        distributed.all_reduce(values := values.clone())
        return values

    @staticmethod
    def backward(_: object, gradient: Tensor) -> Tensor:  # type: ignore[override]
        return _Sum.apply(gradient)


def _shared_norm(layer: _BatchNorm, features: Tensor) -> Tensor:
    """torch's SyncBatchNorm runs on GPUs alone."""
    if not layer.training:
        return type(layer).forward(layer, features)
    axes = [0, *range(2, features.ndim)]
    per_channel = (-1, *[1] * (features.ndim - 2))
    count = summed(torch.tensor(features.numel() // features.shape[1]))
    mean = _Sum.apply(features.float().sum(axes)) / count
    centred = features - mean.view(per_channel)
    variance = _Sum.apply(centred.square().sum(axes)) / count
    assert layer.running_mean is not None and layer.running_var is not None
    assert layer.num_batches_tracked is not None and layer.momentum is not None
    with torch.no_grad():
        layer.running_mean.lerp_(mean, layer.momentum)
        layer.running_var.lerp_(variance * count / (count - 1), layer.momentum)
        layer.num_batches_tracked += 1
    scale = layer.weight * (variance + layer.eps).rsqrt()
    return (centred * scale.view(per_channel) + layer.bias.view(per_channel)).to(features.dtype)
