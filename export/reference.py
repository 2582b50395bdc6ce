"""Run a graph on the CPU with every rounding that it spells out."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import onnx
import onnx.inliner
from onnx import TensorProto, helper, numpy_helper

from stereo3d_export.graph import rebuilt, rewired
from stereo3d_ros.backends import Arrays, Backend, NotInstalledError
from stereo3d_ros.backends.cores import usable_cores
from stereo3d_ros.backends.onnx_runtime_library import import_onnxruntime, session_options
from stereo3d_ros.backends.open_vino import infer, shared_core
from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.model.spec import METADATA_KEY, ModelSpec


class ReferenceModel(Backend):
    """A `Backend` for a model in memory, of any precision. It is for checks, and is not fast."""

    name = "reference"
    device = "CPU"

    def __init__(self, model: onnx.ModelProto) -> None:
        self.spec = spec_of(model)
        self._names = [output.name for output in model.graph.output]
        graph = _with_fp16_emulated(model)
        try:
            self.library, self._run = "ONNX Runtime", _in_onnx_runtime(graph)
        except NotInstalledError as error:  # as on a Jetson with cores off, which must still build
            try:
                self.library, self._run = "OpenVINO", _in_openvino(graph)
            except NotInstalledError:
                raise error from None

    def run(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The graph's outputs by name, in its order."""
        try:
            return dict(zip(self._names, self._run(dict(inputs)), strict=True))
        except Exception as error:  # Its errors share no narrower base class.
            raise Stereo3DError(
                f"{self.spec.name} fails on the CPU ({one_line(error)}). Export it again."
            ) from error

    def close(self) -> None:
        """There is nothing to release."""


def spec_of(model: onnx.ModelProto) -> ModelSpec:
    """The description that `export_onnx` stored."""
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    return ModelSpec.from_json(metadata.get(METADATA_KEY, ""))


def _in_onnx_runtime(model: onnx.ModelProto) -> Callable[[Arrays], Iterable[np.ndarray]]:
    options = session_options(usable_cores())
    # Fused INT8 kernels saturate on some CPUs, which TensorRT's do not.
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    session = import_onnxruntime().InferenceSession(
        model.SerializeToString(), options, ["CPUExecutionProvider"]
    )
    return lambda inputs: session.run(None, inputs)


def _in_openvino(model: onnx.ModelProto) -> Callable[[Arrays], Iterable[np.ndarray]]:
    core, content = shared_core(), onnx.inliner.inline_local_functions(model).SerializeToString()

    @functools.lru_cache(maxsize=1)
    def request_for(**shapes: tuple[int, ...]) -> Any:
        graph = core.read_model(content)
        graph.reshape({port.any_name: list(shapes[port.any_name]) for port in graph.inputs})
        config = {"INFERENCE_PRECISION_HINT": "f32", "INFERENCE_NUM_THREADS": usable_cores()}
        return core.compile_model(graph, "CPU", config).create_infer_request()

    def run(inputs: Arrays) -> Iterable[np.ndarray]:
        request = request_for(**{name: value.shape for name, value in inputs.items()})
        return infer(request, inputs).to_tuple()

    return run


def _with_fp16_emulated(model: onnx.ModelProto) -> onnx.ModelProto:
    """Compute each FP16 layer in FP32 and round its result, as tensor cores that sum in FP32 do.

    Left alone, ONNX Runtime runs a whole FP16 chain in FP32 on a CPU, which hides the roundings.
    """
    widened = {
        f"{tensor.name}_wide": numpy_helper.to_array(tensor).astype(np.float32)
        for tensor in model.graph.initializer
        if tensor.data_type == TensorProto.FLOAT16
    }
    half = {name.removesuffix("_wide") for name in widened}
    nodes = []
    for node in model.graph.node:
        inputs = [f"{name}_wide" if name in half else name for name in node.input]
        if node.op_type == "Cast":
            gives_half = helper.get_node_attr_value(node, "to") == TensorProto.FLOAT16
        else:
            gives_half = node.op_type != "Shape" and bool(half.intersection(node.input))
        if not gives_half:
            nodes.append(rewired(node, inputs, node.output))
            continue
        exact = inputs if node.op_type == "Cast" else [f"{name}_exact" for name in node.output]
        if node.op_type != "Cast":
            nodes.append(rewired(node, inputs, exact))
        for source, name in zip(exact, node.output, strict=True):
            nodes.append(helper.make_node("Cast", [source], [name], to=TensorProto.FLOAT16))
            nodes.append(helper.make_node("Cast", [name], [f"{name}_wide"], to=TensorProto.FLOAT))
            half.add(name)
    return rebuilt(model, nodes, widened)
