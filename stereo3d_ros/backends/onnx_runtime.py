"""ONNX Runtime, on the CPU or on CUDA."""

import json
import logging
import tempfile
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import onnx

from stereo3d_ros.backends.cores import describe_cpu, usable_cores
from stereo3d_ros.backends.cpu_precision import chosen_precision, cpu_flags
from stereo3d_ros.backends.driver import require_driver_for
from stereo3d_ros.backends.int8_graph import quantised
from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.onnx_runtime_library import (
    import_onnxruntime,
    mixed_install,
    open_session,
    session_options,
)
from stereo3d_ros.backends.protocol import Arrays, Backend, NotInstalledError
from stereo3d_ros.errors import Stereo3DError, one_line, pip
from stereo3d_ros.model.spec import OUTPUT_NAMES

log = logging.getLogger(__name__)

_CPU = "CPUExecutionProvider"
_CUDA = "CUDAExecutionProvider"


class CpuBackend(Backend):
    """Runs the graph on all the cores that the process may use, in INT8 if they have VNNI."""

    name = "cpu"
    PRECISIONS: tuple[str, ...] = ("fp32", "int8")

    def __init__(
        self, model_path: Path, precision: str | None = None, threads: int | None = None
    ) -> None:
        import_onnxruntime()
        self.spec = read_spec(model_path)
        model = onnx.load(model_path, "protobuf")
        faster = ["int8"] if cpu_flags() & {"avx512_vnni", "avx_vnni"} else []
        self.precision = chosen_precision(model, model_path, precision, faster)
        self._graph = b""
        if self.precision == "int8":
            self._graph = quantised(model, copy_to_resize=True).SerializeToString()
        self._path = model_path
        self._threads = threads or usable_cores()
        self.device = describe_cpu(self._threads)
        # A session that knows the image size folds all shape arithmetic away.
        self._session_for = lru_cache(maxsize=2)(self._open)

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name."""
        return self._run(self._session_for(*inputs["left"].shape[1:3]), inputs)

    def layer_times(self, inputs: Arrays, runs: int = 10) -> dict[str, float]:
        """Mean seconds in each layer, after one run to warm up."""
        height, width = inputs["left"].shape[1:3]
        with tempfile.TemporaryDirectory() as folder:
            session = self._open(height, width, profile=Path(folder) / "layers")
            for _ in range(runs + 1):
                self._run(session, inputs)
            events = json.loads(Path(session.end_profiling()).read_text())
        microseconds = defaultdict(list)
        for event in events:
            if event["name"].endswith("_kernel_time"):
                layer = event["name"].removesuffix("_kernel_time")
                microseconds[f"{layer} ({event['args']['op_name']})"].append(event["dur"])
        return {layer: sum(times[1:]) / runs / 1e6 for layer, times in microseconds.items()}

    def close(self) -> None:
        """Release the sessions and their threads."""
        self._session_for.cache_clear()

    def _run(self, session: Any, inputs: Arrays) -> Arrays:
        try:
            return dict(zip(OUTPUT_NAMES, session.run(OUTPUT_NAMES, inputs), strict=True))
        except Exception as error:  # Its errors share no narrower base class.
            raise Stereo3DError(
                f"{self._path} failed on the {self.name} back end ({one_line(error)}). "
                "Check it with `stereo3d verify`."
            ) from error

    def _open(self, height: int, width: int, profile: Path | None = None) -> Any:
        options = session_options(self._threads)
        options.add_free_dimension_override_by_name("height", height)
        options.add_free_dimension_override_by_name("width", width)
        # Workers that spin between frames take the cores from decoding and publishing.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        if profile:
            options.enable_profiling = True
            options.profile_file_prefix = str(profile)
        return self._start(options)

    def _start(self, options: Any) -> Any:
        return open_session(self._path, options, [_CPU], self._graph)


class CudaBackend(CpuBackend):
    """Runs the graph on an NVIDIA GPU, or says why it cannot."""

    name = "cuda"
    PRECISIONS = ("fp32",)

    def __init__(
        self, model_path: Path, precision: str | None = None, threads: int | None = None
    ) -> None:
        runtime = import_onnxruntime()
        mixed = mixed_install()
        if _CUDA not in runtime.get_available_providers():
            if mixed:
                raise Stereo3DError(mixed)
            raise NotInstalledError(
                "This ONNX Runtime has no CUDA support. On a desktop's NVIDIA GPU, run "
                f"`{pip()} uninstall -y onnxruntime`, then "
                f"`{pip()} install 'onnxruntime-gpu[cuda,cudnn]'`."
            )
        if mixed:
            log.warning("%s", mixed)
        built_for = str(getattr(runtime, "cuda_version", None) or "0")
        require_driver_for(f"onnxruntime-gpu {runtime.__version__}", int(built_for.split(".")[0]))
        if hasattr(runtime, "preload_dlls"):
            runtime.preload_dlls()  # Finds CUDA and cuDNN where pip installed them.
        super().__init__(model_path, "fp32", threads or 1)
        self.device = "CUDA GPU 0"
        width, height = self.spec.input_size
        self._session_for(height, width)

    def _start(self, options: Any) -> Any:
        cure = (
            "Check that `nvidia-smi` lists a GPU, and get CUDA and cuDNN with "
            f"`{pip()} install 'onnxruntime-gpu[cuda,cudnn]'`."
        )
        try:
            # TF32 would round the geometry to 10 bits.
            session = open_session(self._path, options, [(_CUDA, {"use_tf32": "0"}), _CPU])
        except Stereo3DError as error:
            cause = one_line(error.__cause__ or error)
            raise Stereo3DError(f"CUDA does not start ({cause}). {cure}") from error
        if _CUDA not in session.get_providers():
            raise Stereo3DError(f"ONNX Runtime could not load CUDA and took the CPU. {cure}")
        return session
