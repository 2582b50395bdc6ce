"""Measure the INT8 plan that a model carries for the CPU back ends."""

from collections.abc import Collection, Iterable

import numpy as np
import onnx

from stereo3d_export.graph import with_outputs
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros.backends import Arrays
from stereo3d_ros.backends.graph_readers import readers
from stereo3d_ros.backends.int8_graph import MOVES, Int8Plan, feature_inputs, past_relus

_CLIPPED = 1e-5  # the share of a frame's values that may lie beyond each end of a range


def measure_plan(
    model: onnx.ModelProto, weights: Collection[str], feeds: Iterable[Arrays]
) -> Int8Plan:
    """Lower the convolutions that have these `weights`, and the links among them."""
    ends = past_relus(model.graph)
    nodes = _lowered_nodes(model.graph, weights, ends)
    # A moved tensor has the range of its source.
    sources: dict[str, str] = {}
    for node in nodes:
        sources |= {name: sources.get(name, name) for name in feature_inputs(node)}
        result = ends.get(node.output[0], node.output[0])
        sources[result] = sources[node.input[0]] if node.op_type in MOVES else result
    ranges = dict.fromkeys(sources.values(), (0.0, 0.0))
    probe = ReferenceModel(with_outputs(model, ranges))
    for inputs in feeds:
        for name, values in probe.run(inputs).items():
            low, high = np.quantile(values, [_CLIPPED, 1 - _CLIPPED]).tolist()
            ranges[name] = min(low, ranges[name][0]), max(high, ranges[name][1])
    by_tensor = {name: ranges[source] for name, source in sources.items()}
    return Int8Plan([node.output[0] for node in nodes], by_tensor)


def _lowered_nodes(
    graph: onnx.GraphProto, weights: Collection[str], ends: dict[str, str]
) -> list[onnx.NodeProto]:
    """The convolutions, the moves that lead only to them, and what joins their results."""
    read_by, chosen = readers(graph), set()
    for index, node in reversed(list(enumerate(graph.node))):
        name = node.output[0]
        uses = {by in chosen and name == graph.node[by].input[0] for by in read_by[name]}
        is_wanted = node.op_type == "Conv" and node.input[1] in weights
        if is_wanted or (node.op_type in MOVES and uses == {True}):
            chosen.add(index)
    born: set[str] = set()
    for index, node in enumerate(graph.node):
        is_link = node.op_type == "Add" or (node.op_type in MOVES and node.output[0] not in ends)
        if is_link and born.issuperset(feature_inputs(node)):
            chosen.add(index)
        if index in chosen:
            born.add(ends.get(node.output[0], node.output[0]))
    return [graph.node[index] for index in sorted(chosen)]
