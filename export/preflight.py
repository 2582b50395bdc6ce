"""Checks of the driver, the bindings and the libraries against each other, with no build."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from stereo3d_ros.backends import NotInstalledError
from stereo3d_ros.backends.driver import require_driver
from stereo3d_ros.backends.onnx_runtime_library import import_onnxruntime, mixed_install
from stereo3d_ros.backends.open_vino import import_openvino, shared_core
from stereo3d_ros.backends.tensorrt.devices import Buffer, Device, open_device
from stereo3d_ros.backends.tensorrt.library import load_library, logger_for
from stereo3d_ros.errors import Stereo3DError, one_line

_PATIENCE = 120  # seconds for a child process


@dataclass(frozen=True)
class Finding:
    """`verdict` is "ok", "FAILED" or "absent". `detail` is what was found, or cause and cure."""

    verdict: str
    detail: str


def preflight() -> dict[str, Finding]:
    """Each part's finding. Those that need a part which does not work are left out."""
    found = {name: _attempt(check) for name, check in _CPU_CHECKS.items()}
    for name, (needed, check) in _GPU_CHECKS.items():
        if all(each in found and found[each].verdict == "ok" for each in needed):
            found[name] = _attempt(check)
    return found


def _attempt(check: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", check())
    except NotInstalledError as error:
        return Finding("absent", str(error))
    except Stereo3DError as error:
        return Finding("FAILED", str(error))
    except Exception as error:  # A half-installed library can fail in any way.
        return Finding("FAILED", one_line(error) or type(error).__name__)


def _onnx_runtime() -> str:
    runtime = import_onnxruntime()
    if mixed := mixed_install():
        raise Stereo3DError(mixed)
    return f"{runtime.__version__}, with {', '.join(runtime.get_available_providers())}"


def _openvino() -> str:
    cpu = shared_core().get_property("CPU", "FULL_DEVICE_NAME")
    return f"{import_openvino().__version__.partition('-')[0]}, on {cpu}"


def _driver() -> str:
    return "for CUDA {}.{}".format(*require_driver())


def _gpu() -> str:
    with closing(open_device()) as gpu, gpu.current():
        _copy_there_and_back(gpu)
        architecture = "sm{}{}".format(*gpu.capability)
        return f"{gpu.name}, {architecture}, {gpu.multiprocessors} SMs, through {gpu.provider}"


def _copy_there_and_back(gpu: Device) -> None:
    """With the calls that a frame makes, some of which only fail when they are first used."""
    with ExitStack() as release:
        address = gpu.allocate(256)
        release.callback(gpu.free, address)
        sent, returned = (Buffer(gpu.pin((256,), np.dtype(np.uint8)), address) for _ in range(2))
        for buffer in (sent, returned):
            release.callback(gpu.unpin, buffer.host)
        sent.host[:], returned.host[:] = np.arange(256), 0
        start, end = gpu.new_event(), gpu.new_event()
        gpu.record(start)
        gpu.upload(sent)
        gpu.download(returned)
        gpu.record(end)
        gpu.synchronize()
        gpu.seconds_between(start, end)
        if not np.array_equal(sent.host, returned.host):
            raise Stereo3DError("A copy to the GPU comes back changed. Restart the machine.")


def _kernel() -> str:
    with closing(open_device()) as gpu, gpu.current():
        gpu.load_kernels()
    return "the plugin's kernel compiles and loads"


def _tensorrt() -> str:
    trt = load_library()
    return f"{trt.__version__} ({trt.__name__})"


def _tensorrt_starts() -> str:
    """In a child process, since a TensorRT that does not suit the driver may crash."""
    code = f"import {__name__} as module; module.start_tensorrt()"
    child = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, errors="replace", timeout=_PATIENCE
    )
    if child.returncode:
        reason = child.stderr.strip().rpartition("\n")[2] or f"exit code {child.returncode}"
        raise Stereo3DError(
            f"TensorRT does not start on this GPU ({reason}). See docs/guides/gpu.md."
        )
    return "its builder and its runtime start"


def start_tensorrt() -> None:
    """Make a builder and a runtime on the GPU, as a build would."""
    trt = load_library()
    with closing(open_device()) as gpu, gpu.current():
        for part in (trt.Builder, trt.Runtime):
            part(logger_for(trt))


_CPU_CHECKS = {"ONNX Runtime": _onnx_runtime, "OpenVINO": _openvino}
# Each has the parts that it needs.
_GPU_CHECKS: dict[str, tuple[tuple[str, ...], Callable[[], str]]] = {
    "driver": ((), _driver),
    "GPU": (("driver",), _gpu),
    "kernel": (("GPU",), _kernel),
    "TensorRT": (("driver",), _tensorrt),
    "TensorRT on the GPU": (("GPU", "TensorRT"), _tensorrt_starts),
}
