"""The GPU through cuda-python: the driver API, and NVRTC for the kernel.

Only calls that are the same in CUDA 12 and 13 are used, but the bindings must suit the driver.
"""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from cuda.bindings import driver, nvrtc

from stereo3d_ros.backends.driver import require_driver_for
from stereo3d_ros.backends.tensorrt.devices.protocol import Buffer, CudaError
from stereo3d_ros.backends.tensorrt.kernel import KERNELS, SOURCE, Launch
from stereo3d_ros.errors import one_line, pip


def _call(function: Callable[..., tuple], *arguments: Any) -> Any:
    """Call a binding, which returns its status and then its result."""
    try:
        status, *results = function(*arguments)
    except RuntimeError as error:  # the bindings load the driver and NVRTC at the first call
        raise CudaError(one_line(error)) from error
    if status.value:
        is_full = status is driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY
        raise CudaError(f"{function.__name__} failed with {status.name}", is_full)
    return results[0] if results else None


def compile_kernels(capability: tuple[int, int]) -> bytes:
    """`sampler.cu` as machine code for one GPU. PTX would need a driver as new as NVRTC."""
    program = _call(nvrtc.nvrtcCreateProgram, SOURCE.read_bytes(), SOURCE.name.encode(), 0, [], [])
    try:
        options = [b"--gpu-architecture=sm_%d%d" % capability, b"--std=c++17"]
        try:
            _call(nvrtc.nvrtcCompileProgram, program, len(options), options)
        except CudaError as error:
            text = bytearray(_call(nvrtc.nvrtcGetProgramLogSize, program))
            _call(nvrtc.nvrtcGetProgramLog, program, text)
            reason = " ".join(text.decode(errors="replace").strip("\0").split())
            raise CudaError(f"NVRTC cannot compile the kernel: {reason}") from error
        cubin = bytearray(_call(nvrtc.nvrtcGetCUBINSize, program))
        _call(nvrtc.nvrtcGetCUBIN, program, cubin)
        return bytes(cubin)
    finally:
        _call(nvrtc.nvrtcDestroyProgram, program)


class CudaPythonDevice:
    """A `Device`."""

    provider = "cuda-python"

    def __init__(self) -> None:
        cure = f"Run `{pip()} install 'cuda-bindings=={{}}.*'`"
        require_driver_for("cuda-bindings", driver.CUDA_VERSION // 1000, cure)
        _call(driver.cuInit, 0)
        self._gpu = gpu = _call(driver.cuDeviceGet, 0)
        self.name = _call(driver.cuDeviceGetName, 256, gpu).partition(b"\0")[0].decode()
        attribute = driver.CUdevice_attribute
        major, minor, self.multiprocessors = (
            _call(driver.cuDeviceGetAttribute, part, gpu)
            for part in (
                attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
                attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT,
            )
        )
        self.capability = (major, minor)
        self._context = _call(driver.cuDevicePrimaryCtxRetain, gpu)
        self._events: list[Any] = []
        self._module: Any = None
        self._kernels: dict[str, Any] = {}
        with self.current():
            flags = driver.CUstream_flags.CU_STREAM_NON_BLOCKING.value
            self._stream = _call(driver.cuStreamCreate, flags)
        self.stream = int(self._stream)

    @contextmanager
    def current(self) -> Iterator[None]:
        _call(driver.cuCtxPushCurrent, self._context)
        try:
            yield
        finally:
            _call(driver.cuCtxPopCurrent)

    def allocate(self, size: int) -> int:
        return int(_call(driver.cuMemAlloc, size))

    def free(self, address: int) -> None:
        _call(driver.cuMemFree, address)

    def pin(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        memory = (ctypes.c_byte * size).from_address(int(_call(driver.cuMemHostAlloc, size, 0)))
        return np.ctypeslib.as_array(memory).view(dtype).reshape(shape)

    def unpin(self, array: np.ndarray) -> None:
        _call(driver.cuMemFreeHost, array.ctypes.data)

    def upload(self, buffer: Buffer) -> None:
        host = buffer.host
        _call(driver.cuMemcpyHtoDAsync, buffer.address, host.ctypes.data, host.nbytes, self._stream)

    def download(self, buffer: Buffer) -> None:
        host = buffer.host
        _call(driver.cuMemcpyDtoHAsync, host.ctypes.data, buffer.address, host.nbytes, self._stream)

    def synchronize(self) -> None:
        _call(driver.cuStreamSynchronize, self._stream)

    def new_event(self) -> Any:
        self._events.append(_call(driver.cuEventCreate, 0))
        return self._events[-1]

    def record(self, event: Any) -> None:
        _call(driver.cuEventRecord, event, self._stream)

    def seconds_between(self, start: Any, end: Any) -> float:
        return float(_call(driver.cuEventElapsedTime, start, end)) / 1000

    def capture(self, enqueue: Callable[[], None]) -> Any:
        # The global mode would forbid other threads, such as a second detector's, to allocate.
        mode = driver.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
        _call(driver.cuStreamBeginCapture, self._stream, mode)
        try:
            enqueue()
        except BaseException:
            with suppress(CudaError):
                _call(driver.cuGraphDestroy, _call(driver.cuStreamEndCapture, self._stream))
            raise
        graph = _call(driver.cuStreamEndCapture, self._stream)
        try:
            return _call(driver.cuGraphInstantiate, graph, 0)
        finally:
            _call(driver.cuGraphDestroy, graph)

    def replay(self, graph: Any) -> None:
        _call(driver.cuGraphLaunch, graph, self._stream)

    def drop_graph(self, graph: Any) -> None:
        _call(driver.cuGraphExecDestroy, graph)

    def load_kernels(self) -> None:
        if self._module is None:
            self._module = _call(driver.cuModuleLoadData, compile_kernels(self.capability))
            for name in KERNELS:
                self._kernels[name] = _call(driver.cuModuleGetFunction, self._module, name.encode())

    def launch(self, launch: Launch, stream: int) -> None:
        with launch.argument_pointers() as pointers:
            kernel, sizes = self._kernels[launch.kernel], (*launch.blocks, *launch.threads)
            _call(driver.cuLaunchKernel, kernel, *sizes, 0, driver.CUstream(stream), pointers, 0)

    def close(self) -> None:
        try:
            with self.current():
                for event in self._events:
                    _call(driver.cuEventDestroy, event)
                if self._module is not None:
                    _call(driver.cuModuleUnload, self._module)
                _call(driver.cuStreamDestroy, self._stream)
        finally:
            _call(driver.cuDevicePrimaryCtxRelease, self._gpu)


open_device = CudaPythonDevice
