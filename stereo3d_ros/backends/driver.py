"""The NVIDIA driver: whether there is one, and whether it is new enough for a library."""

import ctypes

from stereo3d_ros.backends.protocol import NotInstalledError
from stereo3d_ros.errors import Stereo3DError

DRIVER_LIBRARY = "libcuda.so.1"


def require_driver() -> tuple[int, int]:
    """The newest CUDA that the driver serves, such as (12, 6). It loads no large library."""
    version = ctypes.c_int()
    try:
        ctypes.CDLL(DRIVER_LIBRARY).cuDriverGetVersion(ctypes.byref(version))
    except OSError:
        raise NotInstalledError(
            f"There is no NVIDIA driver here ({DRIVER_LIBRARY} does not load). If this machine "
            "has an NVIDIA GPU, see docs/guides/gpu.md."
        ) from None
    return version.value // 1000, version.value % 1000 // 10


def require_driver_for(library: str, cuda: int, cure: str = "") -> None:
    """Refuse a library of a newer major CUDA version than the driver's: it opens, and fails later.

    In `cure`, {} stands for the driver's major version.
    """
    major, minor = require_driver()
    if cuda > major:
        cure = cure or "Install one that is for CUDA {}, or a newer driver."
        raise Stereo3DError(
            f"{library} is for CUDA {cuda}, but the driver serves only up to {major}.{minor}. "
            + cure.replace("{}", str(major))
        )
