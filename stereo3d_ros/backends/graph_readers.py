"""Who reads what in an ONNX graph, for the rewrites of the back ends and of the export."""

from collections import defaultdict

import onnx


def readers(graph: onnx.GraphProto) -> dict[str, list[int]]:
    """For each tensor, the indices of the nodes that read it."""
    found = defaultdict(list)
    for index, node in enumerate(graph.node):
        for name in node.input:
            found[name].append(index)
    return found
