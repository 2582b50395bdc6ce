"""Rewrites that the exporter's own optimiser leaves out. The results stay the same."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from stereo3d_export.graph import rebuilt, rewired
from stereo3d_ros.backends.graph_readers import readers


def simplified(model: onnx.ModelProto) -> onnx.ModelProto:
    """`model` with fewer nodes."""
    for rewrite in (_fold_batch_norms, _gather_single_entries, _join_unsqueezes):
        editor = _GraphEditor(model)
        for index, node in enumerate(model.graph.node):
            editor.nodes[index] = rewrite(editor, node) or node
        model = editor.result()
    return model


class _GraphEditor:
    """A graph whose nodes are replaced one by one. Those that nothing reads then are dropped."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self._model, graph = model, model.graph
        self.nodes = list(graph.node)
        self._stored = {tensor.name: tensor for tensor in graph.initializer}
        self._added: dict[str, np.ndarray] = {}
        self._makers = {
            name: index for index, node in enumerate(graph.node) for name in node.output
        }
        self._readers = readers(graph)

    def source(self, node: onnx.NodeProto, op_type: str) -> onnx.NodeProto | None:
        """The node that feeds this one and no other, if it is of that type."""
        index = self._makers.get(node.input[0])
        if index is None or len(self._readers[node.input[0]]) > 1:
            return None
        return self.nodes[index] if self.nodes[index].op_type == op_type else None

    def constants(self, node: onnx.NodeProto) -> list[np.ndarray]:
        """A node's inputs after the first, or [] unless all of them are constant."""
        names = node.input[1:]
        if not all(name in self._stored or name in self._added for name in names):
            return []
        return [
            self._added[name] if name in self._added else numpy_helper.to_array(self._stored[name])
            for name in names
        ]

    def add(self, name: str, value: np.ndarray) -> str:
        """A new constant. One of the same name must have the same value."""
        if name not in self._stored:
            self._added[name] = value
        return name

    def integers(self, value: np.ndarray) -> str:
        return self.add(f"int64_{value.tolist()}".replace(" ", ""), value.astype(np.int64))

    def result(self) -> onnx.ModelProto:
        wanted, kept = {output.name for output in self._model.graph.output}, []
        for node in reversed(self.nodes):
            if wanted.intersection(node.output):
                wanted.update(filter(None, node.input))
                kept.append(node)
        return rebuilt(self._model, reversed(kept), self._added)


def _fold_batch_norms(graph: _GraphEditor, norm: onnx.NodeProto) -> onnx.NodeProto | None:
    """The exporter does so only for weights that are used once, so not those of both cameras.

    A batch norm that stays would end the chain of convolutions that may run in FP16 or INT8.
    """
    conv = graph.source(norm, "Conv") if norm.op_type == "BatchNormalization" else None
    if conv is None or not (learnt := graph.constants(conv)) or not graph.constants(norm):
        return None
    weight, bias = [*learnt, np.zeros(1)][:2]
    gain, shift, mean, variance = graph.constants(norm)
    epsilon = next((each.f for each in norm.attribute if each.name == "epsilon"), 1e-5)
    gain = gain / np.sqrt(variance + epsilon)
    folded = weight * gain.reshape(-1, *[1] * (weight.ndim - 1)), (bias - mean) * gain + shift
    stem = "+".join([*conv.input[1:], norm.input[3]])
    names = (graph.add(f"{stem}/{n}", value.astype(np.float32)) for n, value in enumerate(folded))
    return rewired(conv, [conv.input[0], *names], norm.output)


def _gather_single_entries(graph: _GraphEditor, squeeze: onnx.NodeProto) -> onnx.NodeProto | None:
    """torch's `unbind` comes as a Slice and a Squeeze for each entry."""
    piece = graph.source(squeeze, "Slice") if squeeze.op_type == "Squeeze" else None
    if piece is None or [each.size for each in graph.constants(squeeze)] != [1]:
        return None
    bounds = graph.constants(piece)
    if [each.size for each in bounds] not in ([1] * 3, [1] * 4):
        return None
    start, end, axis, step = [*(each.item() for each in bounds), 1][:4]
    if start < 0 or (end, axis, step) != (start + 1, graph.constants(squeeze)[0].item(), 1):
        return None
    inputs = [piece.input[0], graph.integers(np.array(start))]
    return helper.make_node("Gather", inputs, squeeze.output, squeeze.name, axis=axis)


def _join_unsqueezes(graph: _GraphEditor, second: onnx.NodeProto) -> onnx.NodeProto | None:
    first = graph.source(second, "Unsqueeze") if second.op_type == "Unsqueeze" else None
    if first is None or not (graph.constants(first) and graph.constants(second)):
        return None
    (earlier,), (later,) = graph.constants(first), graph.constants(second)
    if earlier.min() < 0 or later.min() < 0:
        return None
    old_axes = np.setdiff1d(np.arange(earlier.max() + later.size + 1), later)
    axes = np.union1d(old_axes[earlier], later)
    return rewired(second, [first.input[0], graph.integers(axes)], second.output)
