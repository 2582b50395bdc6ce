"""The environment: what is installed, for a bug report."""

import platform
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path

from stereo3d_ros.backends.tensorrt.cache import cache_folder
from stereo3d_ros.backends.tensorrt.devices import open_device, require_driver
from stereo3d_ros.backends.tensorrt.library import load_library
from stereo3d_ros.errors import Stereo3DError

_PACKAGES = (
    *("stereo3d_ros", "numpy", "onnx", "onnxruntime", "onnxruntime-gpu", "openvino"),
    *("cuda-python", "cuda-bindings", "pycuda"),
)
_JETSON_RELEASE = Path("/etc/nv_tegra_release")


def describe_environment() -> dict[str, str]:
    """Each part's name -> its version, or why it is missing."""
    parts = {"system": platform.platform(), "python": platform.python_version()}
    with suppress(OSError):
        parts["jetson"] = _JETSON_RELEASE.read_text().partition("\n")[0].lstrip("# ")
    for package in _PACKAGES:
        try:
            parts[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            parts[package] = "not installed"
    for part, describe in (("tensorrt", _tensorrt), ("gpu", _gpu)):
        try:
            parts[part] = describe()
        except Stereo3DError as error:
            parts[part] = str(error)
    return parts | {"cache": str(cache_folder())}


def _tensorrt() -> str:
    trt = load_library()
    return f"{trt.__version__} ({trt.__name__})"


def _gpu() -> str:
    require_driver()
    with closing(open_device()) as gpu:
        (major, minor), cuda = gpu.capability, gpu.driver_version
        driver = f"driver for CUDA {cuda // 1000}.{cuda % 1000 // 10}"
        return f"{gpu.name}, sm{major}{minor}, {driver}, through {gpu.provider}"
