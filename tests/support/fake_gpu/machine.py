"""The stand-in GPU's state, and the rules of CUDA that it enforces.

Queued work runs only when its stream is waited for, so a missing wait gives wrong results.
"""

import ctypes
import itertools
import os
import threading
from collections import Counter

import numpy as np

from support.host_kernel import HostKernels

FAULTS_VARIABLE = "FAKE_GPU_FAULTS"
MILLISECONDS_EACH = 0.25  # what each queued item adds to the stand-in's clock


def fault(name):
    return name in os.environ.get(FAULTS_VARIABLE, "").split(",")


class DriverError(Exception):
    """A failure that a real driver reports too; its text is a CUresult's name."""


class DriverMemoryError(DriverError):
    """PyCUDA gives a full GPU an error class of its own."""


def view(address, shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_byte * size).from_address(address), dtype).reshape(shape)


class Machine:
    def __init__(self, kernels):
        self.kernels = HostKernels(kernels)
        self.calls = Counter()
        self.threads = set()
        self.live = {}  # handle or address -> (kind, value)
        self._handles = itertools.count(0x1000, 0x10)
        self._local = threading.local()
        self._capture = None
        self._clock = 0.0

    def leaks(self):
        return sorted(kind for kind, _ in self.live.values())

    def init(self):
        if fault("no-device"):
            raise DriverError("CUDA_ERROR_NO_DEVICE")

    def retain(self):
        return self._add("context", None)

    def release(self):
        assert not self._stack, "the context is released while it is current"
        del self.live[next(key for key, (kind, _) in self.live.items() if kind == "context")]

    def push(self):
        assert "context" in self.leaks(), "the context has been released"
        self._stack.append(None)

    def pop(self):
        self._stack.pop()

    def use(self, call, while_capturing=False):
        assert self._stack, f"{call} without a current context"
        assert while_capturing or self._capture is None, f"{call} during a capture"
        self.calls[call] += 1
        self.threads.add(threading.current_thread())

    def create(self, kind, value=None):
        self.use(f"create {kind}")
        return self._add(kind, value)

    def get(self, kind, handle):
        assert self.live.get(int(handle), ("",))[0] == kind, f"{handle} is no live {kind}"
        return self.live[int(handle)][1]

    def destroy(self, kind, handle):
        self.use(f"destroy {kind}")
        self.get(kind, handle)
        assert not any(queue for each, queue in self.live.values() if each == "stream"), (
            f"a {kind} is destroyed while work is queued"
        )
        del self.live[int(handle)]

    def allocate(self, kind, size):
        self.use(f"create {kind}")
        assert size > 0
        if fault("out-of-memory") and kind == "device memory" and kind in self.leaks():
            raise DriverMemoryError("CUDA_ERROR_OUT_OF_MEMORY")
        memory = np.full(size, 0xFF, np.uint8)  # NaN as floats
        self.live[memory.ctypes.data] = (kind, memory)
        return memory.ctypes.data

    def require(self, kind, address, size):
        assert self.get(kind, address).size >= size, f"{size} bytes overrun the {kind}"

    def enqueue(self, call, stream, work):
        self.use(call, while_capturing=True)
        queue = self.get("stream", stream)
        (queue if self._capture is None else self._capture).append(work)

    def copy(self, call, host, device, size, stream):
        self.require("pinned memory", host, size)
        self.require("device memory", device, size)
        target, source = (device, host) if call == "upload" else (host, device)
        self.calls[f"{call} bytes"] += size
        self.enqueue(call, stream, lambda: ctypes.memmove(target, source, size))

    def synchronize(self, stream):
        self.use("synchronize")
        queue = self.get("stream", stream)
        while queue:
            self._clock += MILLISECONDS_EACH * (queue.pop(0)() != "event")

    def record(self, event, stream):
        times = self.get("event", event)
        times.clear()
        self.enqueue("record", stream, lambda: times.append(self._clock) or "event")

    def milliseconds(self, start, end):
        self.use("elapsed")
        (first,), (last,) = self.get("event", start), self.get("event", end)
        return last - first

    @property
    def is_capturing(self):
        return self._capture is not None

    def begin_capture(self, stream):
        self.use("capture")
        self.get("stream", stream)
        self._capture = []

    def end_capture(self):
        work, self._capture = self._capture, None
        if fault("no-capture"):
            raise DriverError("CUDA_ERROR_STREAM_CAPTURE_INVALIDATED")
        return self.create("graph", work)

    def instantiate(self, graph):
        return self.create("executable graph", self.get("graph", graph))

    def replay(self, executable, stream):
        work = self.get("executable graph", executable)
        self.enqueue("replay", stream, lambda: [step() for step in work])

    def load_module(self, image):
        assert image.startswith(b"\x7fELF")
        return self.create("module", (image, []))

    def function(self, module, name):
        image, names = self.get("module", module)
        assert b".text." + name + b"\0" in image
        names.append(name.decode())
        return int(module) + len(names)

    def launch(self, function, sizes, stream, pointers):
        _, names = self.get("module", int(function) & ~0xF)
        work = self.kernels.prepare(names[(int(function) & 0xF) - 1], sizes, pointers)
        self.enqueue("launch", stream, (lambda: None) if fault("kernel-idle") else work)

    @property
    def _stack(self):
        return self._local.__dict__.setdefault("stack", [])

    def _add(self, kind, value):
        handle = next(self._handles)
        self.live[handle] = (kind, value)
        return handle
