"""OpenVINO on the CPU, with no telemetry."""

import sys
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import onnx.inliner

from stereo3d_ros.backends.cores import describe_cpu, usable_cores
from stereo3d_ros.backends.cpu_precision import chosen_precision, cpu_flags
from stereo3d_ros.backends.int8_graph import quantised
from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.open_vino_graph import (
    lower_convolutions,
    share_gather_indices,
    vectorise_argmax,
    vectorise_logarithms,
)
from stereo3d_ros.backends.protocol import Arrays, Backend, NotInstalledError, NotOfferedError
from stereo3d_ros.errors import Stereo3DError, one_line, pip
from stereo3d_ros.model.spec import OUTPUT_NAMES

_CONVERTER = "openvino.tools.ovc"


def import_openvino() -> Any:
    """The `openvino` module without its model converter, which reports each import to Intel."""
    modules: dict[str, Any] = sys.modules
    is_ours = _CONVERTER not in modules
    modules.setdefault(_CONVERTER, None)  # Its import now fails, which `openvino` allows for.
    try:
        return import_module("openvino")
    except ImportError as error:
        cure = f"Run `{pip()} install openvino`."
        if isinstance(error, ModuleNotFoundError) and error.name == "openvino":
            raise NotInstalledError(f"OpenVINO is not installed. {cure}") from error
        raise Stereo3DError(f"OpenVINO does not load ({one_line(error)}). {cure}") from error
    finally:
        if is_ours:
            del modules[_CONVERTER]


@cache
def shared_core() -> Any:
    """One for the process, never freed.

    Each Core swaps its thread's signal stack, and swaps it back when freed. Two that go in another
    order leave a freed stack in place, and the next Ctrl-C is a segmentation fault.
    """
    return import_openvino().Core()


class OpenVinoBackend(Backend):
    """Runs the graph on all the cores that the process may use, in their fastest precision."""

    name = "openvino"
    PRECISIONS: tuple[str, ...] = ("fp32", "bf16", "int8")

    def __init__(
        self, model_path: Path, precision: str | None = None, threads: int | None = None
    ) -> None:
        self._ov = import_openvino()
        self._core = shared_core()
        self.spec = read_spec(model_path)
        has_bf16 = "BF16" in self._core.get_property("CPU", "OPTIMIZATION_CAPABILITIES")
        if precision == "bf16" and not has_bf16:
            raise NotOfferedError("This CPU has no bfloat16 instructions. Use precision fp32.")
        model = onnx.load(model_path, "protobuf")
        faster = ["int8"] * ("avx2" in cpu_flags()) + ["bf16"] * has_bf16
        self.precision = chosen_precision(model, model_path, precision, faster)
        if self.precision == "int8":
            model = quantised(model)
        # OpenVINO does not read local functions, and the sampler is one.
        self._graph = onnx.inliner.inline_local_functions(model).SerializeToString()
        self._path = model_path
        self._threads = threads or usable_cores()
        self.device = describe_cpu(self._threads)
        self._request_for = lru_cache(maxsize=2)(self._compile)

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name."""
        try:
            results = infer(self._request_for(inputs["left"].shape), inputs)
        except Exception as error:  # Its errors share no narrower base class.
            raise Stereo3DError(
                f"{self._path} failed on the openvino back end ({one_line(error)}). "
                "Use the cpu back end."
            ) from error
        return {name: results[name] for name in OUTPUT_NAMES}

    def layer_times(self, inputs: Arrays, runs: int = 10) -> dict[str, float]:
        """Mean seconds in each layer."""
        request = self._compile(inputs["left"].shape, profile=True)
        for _ in range(runs):
            infer(request, inputs)
        return {
            f"{layer.node_name} ({layer.node_type})": layer.real_time.total_seconds()
            for layer in request.profiling_info
            if layer.real_time
        }

    def close(self) -> None:
        """Release the compiled models and their threads."""
        self._request_for.cache_clear()

    def _compile(self, image_shape: tuple[int, ...], profile: bool = False) -> Any:
        model = self._core.read_model(self._graph)
        model.reshape({"left": list(image_shape), "right": list(image_shape)})
        for rewrite in (vectorise_argmax, vectorise_logarithms, share_gather_indices):
            rewrite(self._ov, model)
        if self.precision == "bf16":
            lower_convolutions(self._ov, model)
        config = {
            "PERFORMANCE_HINT": "LATENCY",
            "INFERENCE_NUM_THREADS": self._threads,
            # "dynamic" keeps each layer's own type.
            "INFERENCE_PRECISION_HINT": "dynamic" if self.precision == "bf16" else "f32",
            "ENABLE_CPU_PINNING": False,
            "PERF_COUNT": profile,
        }
        return self._core.compile_model(model, "CPU", config).create_infer_request()


def infer(request: Any, inputs: Arrays) -> Any:
    """Run a request. Some versions drop an input that the graph does not read, then refuse it."""
    kept = {name for port in request.model_inputs for name in port.get_names()}
    return request.infer({name: value for name, value in inputs.items() if name in kept})
