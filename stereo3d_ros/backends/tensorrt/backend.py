"""The `tensorrt` back end."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.protocol import Arrays, Backend
from stereo3d_ros.backends.tensorrt import cache
from stereo3d_ros.backends.tensorrt.devices import open_device
from stereo3d_ros.backends.tensorrt.library import load_library
from stereo3d_ros.backends.tensorrt.provision import provide_engine
from stereo3d_ros.backends.tensorrt.runner import Runner
from stereo3d_ros.errors import Stereo3DError

T = TypeVar("T")


class TensorRTBackend(Backend):
    """Runs a model's engine, which it first builds if the cache has none.

    A thread of its own does all the work on the GPU, so any thread may call it. `plugin` insists
    on an engine with or without the plugin. Otherwise `notice` says why the plugin is not in use.
    """

    name = "tensorrt"
    PRECISIONS: tuple[str, ...] = cache.PRECISIONS

    def __init__(
        self,
        model_path: Path,
        precision: str | None = None,
        threads: int | None = None,
        *,
        plugin: bool | None = None,
    ) -> None:
        trt = load_library()
        self.spec = read_spec(model_path)
        self.precision = precision or cache.DEFAULT_PRECISION
        self.timings: dict[str, float] = {}
        """Seconds of "upload", "network" and "download" in the last run, by the GPU's clock."""
        self._runner: Runner | None = None
        self._is_closed = False
        self._owner = ThreadPoolExecutor(1, "tensorrt")
        try:
            self._gpu = gpu = self._owner.submit(open_device).result()
        except BaseException:
            self._owner.shutdown()
            raise
        self.device = gpu.name

        def load(key: cache.EngineKey, plan: bytes) -> Runner:
            return self._on_gpu(lambda: Runner(trt, gpu, plan, key))

        try:
            label = cache.gpu_label(trt, gpu)
            self._runner, self.notice = provide_engine(
                model_path, self.precision, trt, label, load, plugin=plugin
            )
        except BaseException:
            self.close()
            raise

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name."""
        runner = self._open_runner()
        outputs, self.timings = self._on_gpu(lambda: (runner.run(inputs), runner.timings))
        return outputs

    def layer_times(self, inputs: Arrays, runs: int = 10) -> dict[str, float]:
        """Mean seconds in each of the engine's layers, after one run to warm up."""
        runner = self._open_runner()
        return self._on_gpu(lambda: runner.layer_times(inputs, runs))

    def close(self) -> None:
        """Release the engine, the GPU and the thread."""
        if self._is_closed:
            return
        self._is_closed = True
        runner, self._runner = self._runner, None
        with self._owner:
            try:
                if runner is not None:
                    self._on_gpu(runner.close)
            finally:
                self._owner.submit(self._gpu.close).result()

    def _open_runner(self) -> Runner:
        if self._runner is None:
            raise Stereo3DError("This back end is closed. Open a new one.")
        return self._runner

    def _on_gpu(self, work: Callable[[], T]) -> T:
        def in_context() -> T:
            with self._gpu.current():
                return work()

        return self._owner.submit(in_context).result()
