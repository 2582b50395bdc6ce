"""INT8, as the symmetric Q/DQ pairs that TensorRT fuses into convolutions."""

from collections.abc import Iterable, Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from stereo3d_export.graph import rebuilt, rewired, with_outputs
from stereo3d_export.precision.chains import inner_convolutions, links
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros.backends.graph_readers import readers
from stereo3d_ros.errors import Stereo3DError

Ranges = dict[str, float]
"""The magnitude that maps to 127, for each tensor that an INT8 convolution reads."""

_LEVELS = 127


def quantised_tensors(model: onnx.ModelProto) -> list[str]:
    """The tensors that need a range."""
    return sorted({model.graph.node[index].input[0] for index in inner_convolutions(model.graph)})


def _matching(graph: onnx.GraphProto) -> set[int]:
    """The convolutions that both cameras go through, and those that filter each channel alone.

    They make and smooth the matching costs, so that their rounding moves every disparity.
    """
    read_by, weights = readers(graph), {tensor.name: tensor.dims for tensor in graph.initializer}
    return {
        index
        for index in inner_convolutions(graph)
        if len(read_by[name := graph.node[index].input[1]]) > 1 or weights[name][1] == 1
    }


def _shortcuts(graph: onnx.GraphProto, convolutions: set[int], ranges: Ranges) -> dict[int, int]:
    """Residual additions by index -> the input that bypasses an INT8 convolution.

    With that input quantised, and the convolution's not, TensorRT fuses the two into one kernel.
    """
    convolved = {graph.node[index].output[0] for index in convolutions}
    return {
        index: side
        for index in links(graph)
        if (node := graph.node[index]).op_type == "Add"
        for side in (0, 1)
        if node.input[side] in ranges and node.input[1 - side] in convolved
    }


def measure_ranges(model: onnx.ModelProto, feeds: Iterable[Mapping[str, np.ndarray]]) -> Ranges:
    """Run the FP32 `model` on each of `feeds`, which are its inputs for one frame."""
    names = quantised_tensors(model)
    if not names:
        raise Stereo3DError("The model has no convolution that can run in INT8. Use fp16.")
    probe = ReferenceModel(with_outputs(model, names))
    # No clipping: the volume is mostly empty, so its rarest values are the objects.
    peaks = [[np.abs(tensor).max() for tensor in probe.run(inputs).values()] for inputs in feeds]
    if not peaks:
        raise Stereo3DError("There is no stereo pair to calibrate INT8 on. Check the input.")
    return dict(zip(names, np.max(peaks, axis=0).tolist(), strict=True))


def to_int8(model: onnx.ModelProto, ranges: Ranges) -> onnx.ModelProto:
    """`model` with its inner convolutions' inputs, shortcuts and per-channel weights in INT8."""
    graph = model.graph
    convolutions = inner_convolutions(graph) - _matching(graph)
    shortcuts = _shortcuts(graph, convolutions, ranges)
    weights = {tensor.name: tensor for tensor in graph.initializer}
    nodes: list[onnx.NodeProto] = []
    constants: dict[str, np.ndarray] = {}

    def quantised(name: str, magnitude: np.ndarray, axis: int | None = None) -> str:
        scale, zero, levels, result = (f"{name}_{part}" for part in ("scale", "zero", "q", "dq"))
        if scale not in constants:
            constants[scale] = np.asarray(np.maximum(magnitude, 1e-6) / _LEVELS, np.float32)
            constants[zero] = np.zeros_like(magnitude, np.int8)
            for op, source, target in (("Quantize", name, levels), ("Dequantize", levels, result)):
                inputs = [source, scale, zero]
                nodes.append(helper.make_node(f"{op}Linear", inputs, [target], target, axis=axis))
        return result

    for index, node in enumerate(graph.node):
        inputs = list(node.input)
        if index in convolutions:
            axis = 0 if node.op_type == "Conv" else 1
            by_channel = np.moveaxis(np.abs(numpy_helper.to_array(weights[inputs[1]])), axis, 0)
            peaks = by_channel.reshape(len(by_channel), -1).max(1)
            inputs[0] = quantised(inputs[0], np.array(ranges[inputs[0]]))
            inputs[1] = quantised(inputs[1], peaks, axis)
        elif (side := shortcuts.get(index)) is not None:
            inputs[side] = quantised(inputs[side], np.array(ranges[inputs[side]]))
        nodes.append(rewired(node, inputs, node.output))
    return rebuilt(model, nodes, constants)
