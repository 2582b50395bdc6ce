"""The stand-in GPU as cuda-python, PyCUDA and libcuda show it."""

import ctypes
import inspect
from contextlib import suppress
from types import ModuleType, SimpleNamespace

import numpy as np
from cuda.bindings import driver as real

from stereo3d_ros.backends.tensorrt.devices.cuda_python import compile_kernels
from support.fake_gpu.machine import DriverError, DriverMemoryError, fault, view

NAME, CAPABILITY = "Stand-in GPU", (8, 7)

try:
    real.cuDriverGetVersion()
    HAS_REAL_DRIVER = True
except RuntimeError:
    HAS_REAL_DRIVER = False


def _multiprocessors():
    return 8 if fault("low-power") else 16


def _driver_calls(gpu):
    def attribute(which, device):
        if which.name.endswith("MULTIPROCESSOR_COUNT"):
            return _multiprocessors()
        return CAPABILITY[("MAJOR", "MINOR").index(which.name.rpartition("CAPABILITY_")[2])]

    def launch(function, *rest):
        *sizes, shared, stream, pointers, extra = rest
        assert not shared and not extra
        gpu.launch(function, sizes, stream, pointers)

    return {
        "cuInit": lambda flags: gpu.init(),
        "cuDriverGetVersion": lambda: 12060 if fault("old-driver") else real.CUDA_VERSION,
        "cuDeviceGet": real.CUdevice,
        "cuDeviceGetName": lambda length, device: f"{NAME}\0".encode().ljust(length),
        "cuDeviceGetAttribute": attribute,
        "cuDevicePrimaryCtxRetain": lambda device: real.CUcontext(gpu.retain()),
        "cuDevicePrimaryCtxRelease": lambda device: gpu.release(),
        "cuCtxPushCurrent": lambda context: gpu.push(),
        "cuCtxPopCurrent": gpu.pop,
        "cuStreamCreate": lambda flags: real.CUstream(gpu.create("stream", [])),
        "cuStreamDestroy": lambda stream: gpu.destroy("stream", stream),
        "cuStreamSynchronize": gpu.synchronize,
        "cuMemAlloc": lambda size: real.CUdeviceptr(gpu.allocate("device memory", size)),
        "cuMemFree": lambda address: gpu.destroy("device memory", address),
        "cuMemHostAlloc": lambda size, flags: gpu.allocate("pinned memory", size),
        "cuMemFreeHost": lambda address: gpu.destroy("pinned memory", address),
        "cuMemcpyHtoDAsync": lambda to, host, *rest: gpu.copy("upload", host, to, *rest),
        "cuMemcpyDtoHAsync": lambda host, of, *rest: gpu.copy("download", host, of, *rest),
        "cuEventCreate": lambda flags: real.CUevent(gpu.create("event", [])),
        "cuEventDestroy": lambda event: gpu.destroy("event", event),
        "cuEventRecord": gpu.record,
        "cuEventElapsedTime": gpu.milliseconds,
        "cuStreamBeginCapture": lambda stream, mode: gpu.begin_capture(stream),
        "cuStreamEndCapture": lambda stream: real.CUgraph(gpu.end_capture()),
        "cuGraphInstantiate": lambda graph, flags: real.CUgraphExec(gpu.instantiate(graph)),
        "cuGraphDestroy": lambda graph: gpu.destroy("graph", graph),
        "cuGraphExecDestroy": lambda graph: gpu.destroy("executable graph", graph),
        "cuGraphLaunch": gpu.replay,
        "cuModuleLoadData": lambda image: real.CUmodule(gpu.load_module(image)),
        "cuModuleUnload": lambda module: gpu.destroy("module", module),
        "cuModuleGetFunction": lambda module, name: real.CUfunction(gpu.function(module, name)),
        "cuLaunchKernel": launch,
    }


class Driver:
    """`cuda.bindings.driver`. Its types and enums are the real ones.

    Each call goes to the real binding first. That checks and converts the arguments, and only then
    finds that there is no driver to load.
    """

    def __init__(self, gpu):
        self._calls = _driver_calls(gpu)

    def __getattr__(self, name):
        genuine = getattr(real, name)
        if not name.startswith("cu"):
            return genuine

        def call(*arguments):
            inspect.signature(genuine).bind(*arguments)
            if not HAS_REAL_DRIVER:
                with suppress(RuntimeError):
                    genuine(*arguments)
            try:
                return real.CUresult.CUDA_SUCCESS, self._calls[name](*arguments)
            except DriverError as error:
                return real.CUresult[str(error)], None

        call.__name__ = name
        return call


class LibCuda:
    """`ctypes.CDLL("libcuda.so.1")`: each symbol -> its parameters, as in cuda.h.

    o is a result, h a handle or pointer, i an int, q a 64-bit int, s bytes and 0 a null pointer.
    """

    SYMBOLS = (
        ("cuDriverGetVersion", "cuDriverGetVersion", "o"),
        ("cuStreamBeginCapture_v2", "cuStreamBeginCapture", "hi"),
        ("cuStreamEndCapture", "cuStreamEndCapture", "ho"),
        ("cuGraphInstantiateWithFlags", "cuGraphInstantiate", "ohq"),
        ("cuGraphDestroy", "cuGraphDestroy", "h"),
        ("cuGraphExecDestroy", "cuGraphExecDestroy", "h"),
        ("cuGraphLaunch", "cuGraphLaunch", "hh"),
        ("cuModuleLoadData", "cuModuleLoadData", "os"),
        ("cuModuleGetFunction", "cuModuleGetFunction", "ohs"),
        ("cuModuleUnload", "cuModuleUnload", "h"),
        ("cuLaunchKernel", "cuLaunchKernel", "hiiiiiiihh0"),
    )

    def __init__(self, gpu):
        calls = _driver_calls(gpu)
        for symbol, name, kinds in self.SYMBOLS:
            setattr(self, symbol, self._function(calls[name], kinds))

    @staticmethod
    def _function(work, kinds):
        types = {
            "h": ctypes.c_void_p,
            "q": ctypes.c_ulonglong,
            "i": int,
            "s": bytes,
            "0": type(None),
        }

        def call(*arguments):
            given = [pair for pair in zip(kinds, arguments, strict=True) if pair[0] != "o"]
            assert all(isinstance(value, types[kind]) for kind, value in given)
            try:
                result = work(*(getattr(value, "value", value) for _, value in given))
            except DriverError as error:
                return real.CUresult[str(error)].value
            if "o" in kinds:
                arguments[kinds.index("o")]._obj.value = int(result)
            return 0

        return call


def pycuda(gpu):
    """The `pycuda` package, which frees a stream or an event with its last reference."""

    class Stream:
        def __init__(self, flags=0):
            self.handle = gpu.create("stream", [])

        def synchronize(self):
            gpu.synchronize(self.handle)

        def __del__(self):
            gpu.destroy("stream", self.handle)

    class Event:
        def __init__(self):
            self.handle = gpu.create("event", [])

        def record(self, stream):
            gpu.record(self.handle, stream.handle)

        def time_till(self, event):
            return gpu.milliseconds(self.handle, event.handle)

        def __del__(self):
            gpu.destroy("event", self.handle)

    class Allocation:
        def __init__(self, kind, size):
            self._kind, self._address = kind, gpu.allocate(kind, size)

        def __int__(self):
            return self._address

        def free(self):
            gpu.destroy(self._kind, self._address)

    def pagelocked_empty(shape, dtype):
        allocation = Allocation("pinned memory", int(np.prod(shape)) * dtype.itemsize)
        allocation.__array_interface__ = view(int(allocation), shape, dtype).__array_interface__
        return np.asarray(allocation)

    def copy(call, array, address, stream):
        gpu.copy(call, array.ctypes.data, address, array.nbytes, stream.handle)

    def retain_primary_context():
        gpu.retain()
        return SimpleNamespace(push=gpu.push, detach=gpu.release)

    def compile(source, *, nvcc, options, no_extern_c, arch, cache_dir):
        assert no_extern_c, "templates cannot have C linkage"
        return compile_kernels(divmod(int(arch.removeprefix("sm_")), 10))

    package = ModuleType("pycuda")
    package.compiler = SimpleNamespace(compile=compile)
    package.driver = SimpleNamespace(
        Error=DriverError,
        MemoryError=DriverMemoryError,
        init=gpu.init,
        device_attribute=SimpleNamespace(MULTIPROCESSOR_COUNT=_multiprocessors),
        Device=lambda number: SimpleNamespace(
            name=lambda: NAME,
            compute_capability=lambda: CAPABILITY,
            get_attribute=lambda attribute: attribute(),
            retain_primary_context=retain_primary_context,
        ),
        Context=SimpleNamespace(pop=gpu.pop),
        Stream=Stream,
        Event=Event,
        mem_alloc=lambda size: Allocation("device memory", size),
        pagelocked_empty=pagelocked_empty,
        memcpy_htod_async=lambda dest, src, stream: copy("upload", src, dest, stream),
        memcpy_dtoh_async=lambda dest, src, stream: copy("download", dest, src, stream),
    )
    return package
