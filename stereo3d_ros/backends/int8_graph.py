"""INT8 on the CPU: Q/DQ pairs from the ranges that a model carries, for both CPU back ends.

Features are UINT8 and weights have 7 bits. With 8, CPUs without VNNI would saturate their sums.
"""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from stereo3d_ros.backends.graph_readers import readers
from stereo3d_ros.errors import Stereo3DError

PLAN_KEY = "stereo3d.int8"
MOVES = ("Pad", "Reshape", "Resize", "Slice", "Transpose")
"""These only copy values, so they work on the bytes. Input and output share one range."""
_WEIGHT_LEVELS = 63
_FEATURE_LEVELS = 255


@dataclass(frozen=True)
class Int8Plan:
    """Which nodes run in INT8, and the least and greatest value of each tensor around them."""

    nodes: list[str]
    """Each by the name of its output. A ReLU counts as part of the node before it."""
    ranges: dict[str, tuple[float, float]]

    def store_in(self, model: onnx.ModelProto) -> None:
        """Put it among the model's metadata, in place of an earlier one."""
        stored = {each.key: each.value for each in model.metadata_props}
        helper.set_model_props(model, stored | {PLAN_KEY: json.dumps(asdict(self))})


def has_plan(model: onnx.ModelProto) -> bool:
    """Whether `quantised` has something to go by."""
    return any(each.key == PLAN_KEY for each in model.metadata_props)


def quantised(model: onnx.ModelProto, copy_to_resize: bool = False) -> onnx.ModelProto:
    """An FP32 `model`, with the nodes of its own plan in INT8.

    `copy_to_resize` suits ONNX Runtime, whose Resize moves bytes one by one.
    """
    try:
        stored = json.loads({each.key: each.value for each in model.metadata_props}[PLAN_KEY])
        plan = Int8Plan(stored["nodes"], stored["ranges"])
        return _Quantiser(model, plan, copy_to_resize).result()
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise Stereo3DError(
            f"The model's INT8 ranges do not fit its graph ({type(error).__name__}: {error}). "
            "Export it again, or use precision fp32."
        ) from error


def feature_inputs(node: onnx.NodeProto) -> list[str]:
    """The inputs that carry features, as against weights and sizes."""
    return list(node.input if node.op_type == "Add" else node.input[:1])


def past_relus(graph: onnx.GraphProto) -> dict[str, str]:
    """Each tensor that only a ReLU reads -> that ReLU's output."""
    return {
        name: graph.node[indices[0]].output[0]
        for name, indices in readers(graph).items()
        if [graph.node[index].op_type for index in indices] == ["Relu"]
    }


class _Quantiser:
    def __init__(self, model: onnx.ModelProto, plan: Int8Plan, copy_to_resize: bool) -> None:
        self._model, self._plan, self._copy_to_resize = model, plan, copy_to_resize
        self._weights = {tensor.name: tensor for tensor in model.graph.initializer}
        self._constants: dict[str, np.ndarray] = {}
        self._nodes: list[onnx.NodeProto] = []
        self._made: set[str] = set()

    def result(self) -> onnx.ModelProto:
        graph, lowered = self._model.graph, set(self._plan.nodes)
        ends = past_relus(graph)
        born = {ends.get(name, name) for name in lowered}
        for node in graph.node:
            if node.output[0] in lowered and node.op_type in MOVES:
                self._move(node)
                continue
            inputs = list(node.input)
            wanted = feature_inputs(node) if node.output[0] in lowered else []
            for index, name in enumerate(node.input):
                if name in born and node.op_type == "ArgMax":
                    inputs[index] = self._levels(name)
                elif name in born or name in wanted:
                    inputs[index] = self._feature(name)
            if wanted and node.op_type == "Conv":
                inputs[1:] = self._learnt(node)
            self._copy(node, inputs, node.output)

        result = onnx.ModelProto()
        result.CopyFrom(self._model)
        used = {name for node in self._nodes for name in node.input}
        for field in ("node", "initializer"):
            result.graph.ClearField(field)
        result.graph.node.extend(self._nodes)
        result.graph.initializer.extend(each for each in graph.initializer if each.name in used)
        result.graph.initializer.extend(
            numpy_helper.from_array(value, name) for name, value in self._constants.items()
        )
        return result

    def _step(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A tensor's scale and zero point."""
        low, high = self._plan.ranges[name]
        if not -math.inf < low <= 0 <= high < math.inf:
            raise ValueError(f"{name} cannot span {low} to {high}")
        scale = max(high - low, 1e-6) / _FEATURE_LEVELS
        return np.array(scale, np.float32), np.array(round(-low / scale), np.uint8)

    def _step_names(self, name: str) -> tuple[str, str]:
        names = f"{name}/scale", f"{name}/zero"
        self._constants.update(zip(names, self._step(name), strict=True))
        return names

    def _levels(self, name: str) -> str:
        """The name of a tensor's UINT8 copy."""
        if (levels := f"{name}/levels") not in self._made:
            self._add("QuantizeLinear", [name, *self._step_names(name)], levels)
        return levels

    def _feature(self, name: str) -> str:
        """The name of a tensor's rounded copy."""
        if (rounded := f"{name}/rounded") not in self._made:
            self._add("DequantizeLinear", [self._levels(name), *self._step_names(name)], rounded)
        return rounded

    def _move(self, node: onnx.NodeProto) -> None:
        inputs = [self._levels(node.input[0]), *node.input[1:]]
        output = f"{node.output[0]}/levels"
        if node.op_type == "Pad":
            inputs[2:] = [self._step_names(node.output[0])[1], *inputs[3:]]
        if self._copy_to_resize and self._doubles(node):
            self._double(inputs[0], output)
        else:
            self._copy(node, inputs, [output])

    def _doubles(self, node: onnx.NodeProto) -> bool:
        """Whether it is a Resize that repeats each pixel 2x2 times."""
        if node.op_type != "Resize" or len(node.input) != 3 or node.input[2] not in self._weights:
            return False
        modes = {each.s for each in node.attribute}
        scales = numpy_helper.to_array(self._weights[node.input[2]]).tolist()
        return scales == [1, 1, 2, 2] and modes >= {b"nearest", b"asymmetric", b"floor"}

    def _double(self, source: str, output: str) -> None:
        """With channels last, joining a map to itself repeats its pixels, and then its rows."""
        self._constants["double/rows"] = np.array([0, 0, -1])
        self._constants["double/sides"] = np.array([1, 2, 2, 1])
        last, wide, rows, both, shape, sizes, maps = (f"{output}/{step}" for step in range(7))
        self._add("Transpose", [source], last, perm=[0, 2, 3, 1])
        self._add("Concat", [last, last], wide, axis=3)
        self._add("Reshape", [wide, "double/rows"], rows)
        self._add("Concat", [rows, rows], both, axis=2)
        self._add("Shape", [last], shape)
        self._add("Mul", [shape, "double/sides"], sizes)
        self._add("Reshape", [both, sizes], maps)
        self._add("Transpose", [maps], output, perm=[0, 3, 1, 2])

    def _copy(self, node: onnx.NodeProto, inputs: Iterable[str], outputs: Iterable[str]) -> None:
        self._nodes.append(copy := onnx.NodeProto())
        copy.CopyFrom(node)
        copy.input[:], copy.output[:] = inputs, outputs
        self._made.update(copy.output)

    def _learnt(self, conv: onnx.NodeProto) -> Iterator[str]:
        """The names of a convolution's rounded weights and bias."""
        weight, *bias = (numpy_helper.to_array(self._weights[name]) for name in conv.input[1:])
        scale = np.maximum(np.abs(weight).max((1, 2, 3)), 1e-4) / _WEIGHT_LEVELS
        parts: list[tuple[Any, Any, Any]]
        parts = [(_diffused(weight / scale[:, None, None, None]), scale, np.int8)]
        product = scale * self._step(conv.input[0])[0]
        parts += [((each / product).clip(-1e9, 1e9), product, np.int32) for each in bias]
        for index, (levels, step, dtype) in enumerate(parts):
            stem = f"{conv.output[0]}/{index}"
            names = [f"{stem}/{part}" for part in ("levels", "scale", "zero")]
            values = (
                levels.round().astype(dtype),
                step.astype(np.float32),
                np.zeros(len(step), dtype),
            )
            self._constants.update(zip(names, values, strict=True))
            self._add("DequantizeLinear", names, stem, axis=0)
            yield stem

    def _add(self, op_type: str, inputs: list[str], output: str, **attributes: Any) -> None:
        self._nodes.append(helper.make_node(op_type, inputs, [output], output, **attributes))
        self._made.add(output)


def _diffused(weight: np.ndarray) -> np.ndarray:
    """Round so that the errors cancel within each kernel, as neighbouring features are alike."""
    flat = weight.reshape(*weight.shape[:2], -1)
    levels = flat.round()
    errors = flat - levels
    missing = errors.sum(2, keepdims=True).round()
    ranks = (-errors * np.sign(missing)).argsort(2).argsort(2)
    return (levels + np.sign(missing) * (ranks < np.abs(missing))).reshape(weight.shape)
