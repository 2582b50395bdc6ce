"""The one seam to the GPU, with two providers behind it."""

import importlib
import os

from stereo3d_ros.backends.tensorrt.devices.protocol import Buffer, CudaError, Device
from stereo3d_ros.errors import Stereo3DError

__all__ = ["PROVIDERS", "PROVIDER_VARIABLE", "Buffer", "CudaError", "Device", "open_device"]

PROVIDER_VARIABLE = "STEREO3D_CUDA"
# In order of preference. Each module has `open_device() -> Device`.
PROVIDERS = {"cuda-python": "cuda_python", "pycuda": "py_cuda"}


def open_device() -> Device:
    """The first visible GPU, through $STEREO3D_CUDA's provider or the first that works."""
    chosen = os.environ.get(PROVIDER_VARIABLE, "").strip().lower()
    if chosen and chosen not in PROVIDERS:
        raise Stereo3DError(f"{PROVIDER_VARIABLE} is {chosen!r}. Use {' or '.join(PROVIDERS)}.")
    reasons = []
    for name in [chosen] if chosen else PROVIDERS:
        try:
            device: Device = importlib.import_module(f"{__name__}.{PROVIDERS[name]}").open_device()
        except ModuleNotFoundError:
            reasons.append(f"{name} is not installed")
        except (ImportError, OSError, Stereo3DError) as error:
            reasons.append(f"{name}: {error}")
        else:
            return device
    raise Stereo3DError(
        f"No NVIDIA GPU can be used ({'; '.join(reasons)}). See docs/guides/gpu.md."
    )
