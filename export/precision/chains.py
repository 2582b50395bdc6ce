"""Which layers may lose precision: the insides of chains of convolutions.

A chain's last convolution regresses something (a descriptor, a disparity, a box), and what follows
it (softmax, normalisation, geometry) overflows or moves points in low precision. All that stays
FP32. So does a convolution on raw pixels, which has too few channels to gain from tensor cores.
"""

import onnx

from stereo3d_ros.backends.graph_readers import readers
from stereo3d_ros.backends.tensorrt.kernel import SAMPLERS

CONVOLUTIONS = {"Conv", "ConvTranspose"}
_JOINS = {"Add", "Concat"}
_LINKS = {
    *("Relu", "LeakyRelu", "MaxPool", "AveragePool", "Resize", "DepthToSpace"),
    *("Reshape", "Transpose", "Slice", "Split", "Squeeze", "Unsqueeze"),
    *_JOINS,
    *SAMPLERS,
}
_FEWEST_CHANNELS = 8


def data_inputs(node: onnx.NodeProto) -> list[str]:
    """The inputs that carry features, as against weights, shapes and camera matrices."""
    return list(node.input if node.op_type in _JOINS else node.input[:1])


def links(graph: onnx.GraphProto) -> set[int]:
    """The nodes that only pass features on, and lead to a convolution."""
    return {index for index in _leading_on(graph) if graph.node[index].op_type in _LINKS}


def inner_convolutions(graph: onnx.GraphProto) -> set[int]:
    """The convolutions that may be lowered, by index."""
    weights = {tensor.name: tensor.dims for tensor in graph.initializer}

    def is_wide(node: onnx.NodeProto) -> bool:
        groups = next((each.i for each in node.attribute if each.name == "group"), 1)
        dims = weights[node.input[1]]
        return (dims[1] * groups if node.op_type == "Conv" else dims[0]) >= _FEWEST_CHANNELS

    return {
        index
        for index in _leading_on(graph)
        if (node := graph.node[index]).op_type in CONVOLUTIONS
        and all(name in weights for name in node.input[1:] if name)
        and is_wide(node)
    }


def _leading_on(graph: onnx.GraphProto) -> set[int]:
    """The nodes whose result reaches a convolution through links alone."""
    read_by = readers(graph)
    leading: set[int] = set()
    norms = _group_norms(graph, read_by)

    def carries_on(name: str, index: int) -> bool:
        reader = graph.node[index]
        return name in data_inputs(reader) and (
            reader.op_type in CONVOLUTIONS
            or ((reader.op_type in _LINKS or index in norms) and index in leading)
        )

    for index in reversed(range(len(graph.node))):
        if any(carries_on(name, by) for name in graph.node[index].output for by in read_by[name]):
            leading.add(index)
    return leading


def _group_norms(graph: onnx.GraphProto, read_by: dict[str, list[int]]) -> set[int]:
    """torch writes one as InstanceNormalization, Reshape, Mul. It stays FP32 within a chain."""
    found = set()
    for index, node in enumerate(graph.node):
        if node.op_type == "InstanceNormalization":
            reshaped = (graph.node[by].output[0] for by in read_by[node.output[0]])
            scales = (by for name in reshaped for by in read_by[name])
            found |= {index, *(by for by in scales if graph.node[by].op_type == "Mul")}
    return found
