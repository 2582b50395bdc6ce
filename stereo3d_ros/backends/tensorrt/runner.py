"""Run a serialised engine: pinned buffers, one stream, CUDA graph replay."""

import logging
import traceback
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from typing import Any

import numpy as np

from stereo3d_ros.backends.tensorrt.cache import EngineKey
from stereo3d_ros.backends.tensorrt.contexts import ContextFactory
from stereo3d_ros.backends.tensorrt.devices import Buffer, Device
from stereo3d_ros.backends.tensorrt.library import logger_for
from stereo3d_ros.backends.tensorrt.plugin import plugins_launching_with
from stereo3d_ros.errors import Stereo3DError

Arrays = Mapping[str, np.ndarray]
STAGES = ("upload", "network", "download")

log = logging.getLogger(__name__)


class Runner:
    """One engine on one device. Use it from one thread, inside `device.current()`."""

    def __init__(self, trt: Any, device: Device, plan: bytes, key: EngineKey) -> None:
        self._trt, self._device = trt, device
        if key.plugin:
            device.load_kernels()
        logger = logger_for(trt)
        self._runtime = trt.Runtime(logger)
        with plugins_launching_with(trt, device.launch) if key.plugin else nullcontext():
            engine = self._runtime.deserialize_cuda_engine(plan)
        if engine is None:
            self._runtime = None
            raise Stereo3DError(
                f"TensorRT cannot load the engine: {logger.explain()}. "
                "Rebuild it with `stereo3d build --force`."
            )
        self._contexts = ContextFactory(trt, engine, key.runtime_cache)
        self._events = [device.new_event() for _ in range(len(STAGES) + 1)]
        self._session: _Session | None = None
        self.timings: dict[str, float] = {}
        """The GPU's seconds for each of STAGES in the last run."""

    def run(self, inputs: Arrays) -> dict[str, np.ndarray]:
        """The engine's outputs, as arrays that the caller may keep."""
        device, events = self._device, self._events
        session = self._session_for(inputs)
        steps = (session.upload, session.execute, session.download)
        session.stage(inputs)
        device.record(events[0])
        for step, done in zip(steps, events[1:], strict=True):
            step()
            device.record(done)
        device.synchronize()
        self.timings = {
            stage: device.seconds_between(start, end)
            for stage, start, end in zip(STAGES, events, events[1:], strict=False)
        }
        return {name: buffer.host.copy() for name, buffer in session.outputs.items()}

    def layer_times(self, inputs: Arrays, runs: int) -> dict[str, float]:
        """Each fused layer's mean seconds, on a context of its own since graphs hide layers."""
        seconds: dict[str, float] = defaultdict(float)
        trt = self._trt

        class Profiler(trt.IProfiler):  # type: ignore[name-defined]
            def report_layer_time(self, layer_name: str, ms: float) -> None:
                seconds[layer_name] += ms / 1000 / runs

        session = _Session(trt, self._device, self._contexts, inputs)
        try:
            session.context.profiler = Profiler()
            for _ in range(runs):
                session.enqueue()
                self._device.synchronize()
        finally:
            session.close()
        return dict(seconds)

    def close(self) -> None:
        """Release the buffers, then the engine, then the runtime that it needs."""
        try:
            self._end_session()
        finally:
            self._contexts.close()
            self._runtime = None

    def _session_for(self, inputs: Arrays) -> "_Session":
        if self._session is None or not self._session.fits(inputs):
            self._end_session()
            self._session = _Session(self._trt, self._device, self._contexts, inputs)
            self._contexts.save_kernels()
            self._session.capture()
        return self._session

    def _end_session(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.close()


class _Session:
    """An execution context and its memory, for one size of input, run once to warm it up."""

    def __init__(self, trt: Any, device: Device, contexts: ContextFactory, inputs: Arrays) -> None:
        self._device, self._logger = device, logger_for(trt)
        self._graph: Any = None
        self._release = ExitStack()
        self.inputs: dict[str, Buffer] = {}
        self.outputs: dict[str, Buffer] = {}
        self.context = contexts.create()
        try:
            self._require(self.context is not None, "create an execution context")
            self._bind(trt, contexts.engine, inputs)
            self.stage(inputs)
            self.upload()
            self.enqueue()
            device.synchronize()
        except BaseException as error:
            # The traceback would keep TensorRT's objects past their CUDA context.
            traceback.clear_frames(error.__traceback__)
            self.close()
            raise

    def fits(self, inputs: Arrays) -> bool:
        return all(inputs[name].shape == each.host.shape for name, each in self.inputs.items())

    def capture(self) -> None:
        try:
            self._graph = self._device.capture(self.enqueue)
        except Stereo3DError as error:
            log.warning("running without a CUDA graph, which costs CPU time: %s", error)
        else:
            self._release.callback(self._device.drop_graph, self._graph)

    def stage(self, inputs: Arrays) -> None:
        for name, buffer in self.inputs.items():
            np.copyto(buffer.host, inputs[name])

    def upload(self) -> None:
        for buffer in self.inputs.values():
            self._device.upload(buffer)

    def enqueue(self) -> None:
        self._require(self.context.execute_async_v3(self._device.stream), "run the engine")

    def execute(self) -> None:
        if self._graph is None:
            self.enqueue()
        else:
            self._device.replay(self._graph)

    def download(self) -> None:
        for buffer in self.outputs.values():
            self._device.download(buffer)

    def close(self) -> None:
        with self._release:
            try:
                self._device.synchronize()
            finally:
                self.context = None

    def _bind(self, trt: Any, engine: Any, inputs: Arrays) -> None:
        context = self.context
        names = [engine.get_tensor_name(index) for index in range(engine.num_io_tensors)]
        fed = [name for name in names if engine.get_tensor_mode(name) == trt.TensorIOMode.INPUT]
        profile = _profile_for(engine, inputs["left"].shape)
        is_chosen = context.set_optimization_profile_async(profile, self._device.stream)
        self._require(is_chosen, f"select profile {profile}")
        for name in fed:
            shape = inputs[name].shape
            self._require(context.set_input_shape(name, shape), f"take {name} of shape {shape}")
        size = context.update_device_memory_size_for_shapes()
        self._require(size > 0, "size its working memory")
        context.set_device_memory(self._allocate(size), size)
        for name in names:
            dtype = np.dtype(trt.nptype(engine.get_tensor_dtype(name)))
            host = self._device.pin(tuple(context.get_tensor_shape(name)), dtype)
            self._release.callback(self._device.unpin, host)
            buffer = Buffer(host, self._allocate(host.nbytes))
            (self.inputs if name in fed else self.outputs)[name] = buffer
            self._require(context.set_tensor_address(name, buffer.address), f"bind {name}")

    def _allocate(self, size: int) -> int:
        address = self._device.allocate(size)
        self._release.callback(self._device.free, address)
        return address

    def _require(self, succeeded: bool, action: str) -> None:
        if not succeeded:
            raise Stereo3DError(f"TensorRT could not {action}: {self._logger.explain()}.")


def _profile_for(engine: Any, shape: tuple[int, ...]) -> int:
    """The first profile that holds images of this shape. Failing that 0, for TensorRT to refuse."""
    for index in range(engine.num_optimization_profiles):
        least, _, most = engine.get_tensor_profile_shape("left", index)
        if all(a <= b <= c for a, b, c in zip(least, shape, most, strict=False)):
            return index
    return 0
