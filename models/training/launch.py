"""The devices and the precision: one process, or those that torchrun started."""

import logging
import os
from datetime import timedelta
from inspect import signature
from typing import Any

import torch
from lightning_fabric import Fabric
from lightning_fabric.plugins import MixedPrecision, Precision
from lightning_fabric.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from stereo3d_models.config import TrainingConfig
from stereo3d_ros.errors import Stereo3DError

# The first process may prepare frames for hours while the others wait.
_PATIENCE = timedelta(hours=12)


def launch(config: TrainingConfig, precision: str | None = None) -> Fabric:
    """`precision` is fp32, bf16 or fp16; by default bf16 where it is quick and sound."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    plugin = Precision()
    if (precision := precision or ("bf16" if _suits_bf16(config) else "fp32")) != "fp32":
        plugin = MixedPrecision("bf16-mixed" if precision == "bf16" else "16-mixed", device)
    total, here = (int(os.environ.get(name, 1)) for name in ("WORLD_SIZE", "LOCAL_WORLD_SIZE"))
    if total == 1:
        return Fabric(accelerator=device, devices=1, plugins=plugin)
    if device == "cuda" and here > torch.cuda.device_count():
        raise Stereo3DError(
            f"torchrun started {here} processes for {torch.cuda.device_count()} GPUs. "
            "Give it --nproc-per-node gpu."
        )
    # Each process computes the same buffers. Newer versions of torch have another name for that.
    is_renamed = "forward_sync_buffers" in signature(DistributedDataParallel).parameters
    unsynced: dict[str, Any] = {
        "forward_sync_buffers" if is_renamed else "broadcast_buffers": False
    }
    strategy = DDPStrategy(
        timeout=_PATIENCE,
        find_unused_parameters=any(stage.skips_weights for stage in config.stages),
        **unsynced,
    )
    fabric = Fabric(
        accelerator=device, strategy=strategy, devices=here, num_nodes=total // here, plugins=plugin
    )
    fabric.launch()
    if not fabric.is_global_zero:
        logging.disable(logging.WARNING)
    return fabric


def _suits_bf16(config: TrainingConfig) -> bool:
    """Emulated bfloat16 is slower than float32."""
    if torch.cuda.is_available():
        return torch.cuda.is_bf16_supported(including_emulation=False)
    is_native = bool(torch.cpu.get_capabilities().get("avx512_bf16", False))
    is_allowed = torch.backends.cpu.get_cpu_capability() == "AVX512"  # by ATEN_CPU_CAPABILITY
    return is_native and is_allowed and config.network.TRAINS_IN_CPU_BF16
