"""The device protocol: what the runtime needs of a GPU."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from stereo3d_ros.backends.tensorrt.kernel import Launch
from stereo3d_ros.errors import Stereo3DError

_MEMORY_CURE = "Stop other programs that use the GPU, or on a Jetson the system's memory."


class CudaError(Stereo3DError):
    """A CUDA call failed."""

    def __init__(self, text: str, out_of_memory: bool = False) -> None:
        super().__init__(f"{text}. {_MEMORY_CURE}" if out_of_memory else text)


@dataclass(frozen=True)
class Buffer:
    """A pinned host array and the device memory that mirrors it."""

    host: np.ndarray
    address: int


class Device(Protocol):
    """One GPU's primary context and one stream on it. Call the methods inside `current()`.

    Events, graphs and kernels are opaque handles. They live until `close()`.
    """

    provider: str
    name: str
    capability: tuple[int, int]
    multiprocessors: int  # those that are on: a Jetson's power mode may turn some off
    stream: int

    def current(self) -> AbstractContextManager[None]:
        """Make the context this thread's for the block."""

    def allocate(self, size: int) -> int:
        """The address of `size` bytes of device memory."""

    def free(self, address: int) -> None: ...

    def pin(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """An array in page-locked host memory."""

    def unpin(self, array: np.ndarray) -> None: ...

    def upload(self, buffer: Buffer) -> None:
        """Queue a copy from host to device."""

    def download(self, buffer: Buffer) -> None:
        """Queue a copy from device to host."""

    def synchronize(self) -> None:
        """Wait for all that is queued."""

    def new_event(self) -> Any: ...

    def record(self, event: Any) -> None: ...

    def seconds_between(self, start: Any, end: Any) -> float: ...

    def capture(self, enqueue: Callable[[], None]) -> Any:
        """A CUDA graph of what `enqueue` puts on the stream."""

    def replay(self, graph: Any) -> None: ...

    def drop_graph(self, graph: Any) -> None: ...

    def load_kernels(self) -> None:
        """Compile `sampler.cu` for this GPU and load it, unless that is done."""

    def launch(self, launch: Launch, stream: int) -> None:
        """Queue a loaded kernel on `stream`, which may be one of TensorRT's."""

    def close(self) -> None:
        """Release the stream, events, kernels and context. Call it outside `current()`."""
