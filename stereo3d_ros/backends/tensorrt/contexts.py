"""Execution contexts that a CUDA graph can capture after one run, in either TensorRT."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from stereo3d_ros.backends.tensorrt.library import is_rtx
from stereo3d_ros.files import write_file

log = logging.getLogger(__name__)


class ContextFactory:
    """Holds an engine. The caller gives each context its working memory, to fit its image size.

    TensorRT for RTX compiles its kernels at the first run, and keeps them in `runtime_cache`.
    """

    def __init__(self, trt: Any, engine: Any, runtime_cache: Path) -> None:
        self.engine = engine
        self._path = runtime_cache
        self._kernels: Any = None
        self._settings = trt.ExecutionContextAllocationStrategy.USER_MANAGED
        if is_rtx(trt):
            config = engine.create_runtime_config()
            config.set_execution_context_allocation_strategy(self._settings)
            # By default it starts on slow general kernels, which a CUDA graph would keep for good.
            eager = trt.DynamicShapesKernelSpecializationStrategy.EAGER
            config.dynamic_shapes_kernel_specialization_strategy = eager
            self._kernels = config.create_runtime_cache()
            with suppress(OSError):
                self._kernels.deserialize(runtime_cache.read_bytes())  # it ignores an unfit one
            config.set_runtime_cache(self._kernels)
            self._settings = config

    def create(self) -> Any:
        """A new IExecutionContext, or None if TensorRT cannot make one."""
        return self.engine.create_execution_context(self._settings)

    def save_kernels(self) -> None:
        """Spare the next start the kernels that have been compiled so far."""
        if self._kernels is not None:
            try:
                write_file(self._path, bytes(self._kernels.serialize()))
            except OSError as error:
                log.warning("each start will compile TensorRT's kernels again: %s", error)

    def close(self) -> None:
        """Release the engine, after the contexts."""
        self._settings = self._kernels = self.engine = None
