"""The GPU through PyCUDA, with nvcc for the kernel.

PyCUDA has no CUDA graphs and cannot launch on a stream that it did not make, such as TensorRT's.
Those calls go straight to the driver.
"""

import ctypes
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ctypes import byref, c_void_p
from typing import Any

import numpy as np
from pycuda import compiler, driver

from stereo3d_ros.backends.driver import DRIVER_LIBRARY
from stereo3d_ros.backends.tensorrt.devices.protocol import Buffer, CudaError
from stereo3d_ros.backends.tensorrt.kernel import KERNELS, SOURCE, Launch
from stereo3d_ros.errors import one_line

_STREAM_NON_BLOCKING = 1
_CAPTURE_THREAD_LOCAL = 1
_TOOLKIT_NVCC = "/usr/local/cuda/bin/nvcc"  # JetPack does not put it on the PATH


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except driver.Error as error:
        raise CudaError(one_line(error), isinstance(error, driver.MemoryError)) from error


class PyCudaDevice:
    """A `Device`."""

    provider = "pycuda"

    def __init__(self) -> None:
        self._libcuda = ctypes.CDLL(DRIVER_LIBRARY)
        with _translated():
            driver.init()
            gpu = driver.Device(0)
            self.name = gpu.name()
            self.capability = gpu.compute_capability()
            self.multiprocessors = gpu.get_attribute(driver.device_attribute.MULTIPROCESSOR_COUNT)
            self._context = gpu.retain_primary_context()
        self._allocations: dict[int, Any] = {}
        self._events: list[Any] = []
        self._module = c_void_p()
        self._kernels: dict[str, c_void_p] = {}
        with self.current():
            self._stream = driver.Stream(_STREAM_NON_BLOCKING)
        self.stream = int(self._stream.handle)

    @contextmanager
    def current(self) -> Iterator[None]:
        with _translated():
            self._context.push()
            try:
                yield
            finally:
                driver.Context.pop()

    def allocate(self, size: int) -> int:
        allocation = driver.mem_alloc(size)
        self._allocations[int(allocation)] = allocation
        return int(allocation)

    def free(self, address: int) -> None:
        self._allocations.pop(address).free()

    def pin(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return driver.pagelocked_empty(shape, dtype)

    def unpin(self, array: np.ndarray) -> None:
        allocation: Any = array.base
        allocation.free()

    def upload(self, buffer: Buffer) -> None:
        driver.memcpy_htod_async(buffer.address, buffer.host, self._stream)

    def download(self, buffer: Buffer) -> None:
        driver.memcpy_dtoh_async(buffer.host, buffer.address, self._stream)

    def synchronize(self) -> None:
        self._stream.synchronize()

    def new_event(self) -> int:
        self._events.append(driver.Event())
        return len(self._events) - 1  # so that close() holds the last reference

    def record(self, event: int) -> None:
        self._events[event].record(self._stream)

    def seconds_between(self, start: int, end: int) -> float:
        return float(self._events[start].time_till(self._events[end])) / 1000

    def capture(self, enqueue: Callable[[], None]) -> c_void_p:
        stream, graph, executable = c_void_p(self.stream), c_void_p(), c_void_p()
        self._call("cuStreamBeginCapture_v2", stream, _CAPTURE_THREAD_LOCAL)
        try:
            enqueue()
        except BaseException:
            with suppress(CudaError):
                self._call("cuStreamEndCapture", stream, byref(graph))
                self._call("cuGraphDestroy", graph)
            raise
        self._call("cuStreamEndCapture", stream, byref(graph))
        try:
            flags = ctypes.c_ulonglong(0)
            self._call("cuGraphInstantiateWithFlags", byref(executable), graph, flags)
        finally:
            self._call("cuGraphDestroy", graph)
        return executable

    def replay(self, graph: c_void_p) -> None:
        self._call("cuGraphLaunch", graph, c_void_p(self.stream))

    def drop_graph(self, graph: c_void_p) -> None:
        self._call("cuGraphExecDestroy", graph)

    def load_kernels(self) -> None:
        if self._module:
            return
        try:
            cubin = compiler.compile(
                SOURCE.read_text(),
                nvcc=shutil.which("nvcc") or _TOOLKIT_NVCC,
                options=["--std=c++17"],
                no_extern_c=True,
                arch="sm_{}{}".format(*self.capability),
                cache_dir=False,
            )
        except (driver.Error, OSError) as error:
            reason = one_line(error)
            raise CudaError(f"nvcc cannot compile the kernel: {reason}") from error
        self._call("cuModuleLoadData", byref(self._module), cubin)
        for name in KERNELS:
            kernel = self._kernels[name] = c_void_p()
            self._call("cuModuleGetFunction", byref(kernel), self._module, name.encode())

    def launch(self, launch: Launch, stream: int) -> None:
        with launch.argument_pointers() as pointers:
            kernel, sizes = self._kernels[launch.kernel], (*launch.blocks, *launch.threads)
            self._call(
                "cuLaunchKernel", kernel, *sizes, 0, c_void_p(stream), c_void_p(pointers), None
            )

    def close(self) -> None:
        try:
            with self.current():
                self._events.clear()
                del self._stream
                if self._module:
                    self._call("cuModuleUnload", self._module)
        finally:
            with _translated():
                self._context.detach()

    def _call(self, name: str, *arguments: Any) -> None:
        if status := getattr(self._libcuda, name)(*arguments):
            raise CudaError(f"{name} failed with CUDA error {status}")


open_device = PyCudaDevice
