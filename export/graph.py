"""Small tools for ONNX graphs. Each returns a new model and leaves its argument alone."""

import copy
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import onnx
import onnx.inliner
from onnx import numpy_helper
from onnx.reference import ReferenceEvaluator

from stereo3d_export.sampler_op import DOMAIN, OPSET
from stereo3d_ros.backends.checksum import CHECKSUM_KEY, with_checksum
from stereo3d_ros.backends.tensorrt import plugin
from stereo3d_ros.errors import Stereo3DError

_NEVER_FOLDED = {"QuantizeLinear", "DequantizeLinear", "ConstantOfShape", "Expand", "Tile"}


def load_fp32(path: Path) -> onnx.ModelProto:
    """An exported model, whatever its file's suffix."""
    model = onnx.load(path, "protobuf")
    lowered = (onnx.TensorProto.FLOAT16, onnx.TensorProto.INT8)
    if any(tensor.data_type in lowered for tensor in model.graph.initializer):
        raise Stereo3DError(
            f"{path} is FP16 or INT8 already. Give the file that `stereo3d export` wrote, "
            "and choose with --precision."
        )
    return model


def for_file(model: onnx.ModelProto) -> bytes:
    """`model` serialised, with a new checksum in place of any that it was loaded with."""
    model = copy.deepcopy(model)
    kept = {each.key: each.value for each in model.metadata_props if each.key != CHECKSUM_KEY}
    onnx.helper.set_model_props(model, kept)
    return with_checksum(model.SerializeToString())


def for_parser(model: onnx.ModelProto, with_plugin: bool) -> onnx.ModelProto:
    """The graph to give TensorRT: each sampler is either a plugin node or its body.

    No function is left in either case, as before TensorRT 10.7 one silently beats a plugin.
    """
    if not with_plugin:
        return fold_constants(onnx.inliner.inline_local_functions(model))
    model = copy.deepcopy(model)
    others = [function for function in model.functions if function.domain != DOMAIN]
    del model.functions[:]
    model.functions.extend(others)
    for node in sampler_nodes(model):
        sizes = zip(plugin.SIZE_FIELDS, onnx.helper.get_node_attr_value(node, "shape"), strict=True)
        fields = dict(sizes, plugin_version=plugin.VERSION, plugin_namespace=plugin.NAMESPACE)
        node.ClearField("attribute")
        node.attribute.extend(onnx.helper.make_attribute(*field) for field in fields.items())
    return fold_constants(model)


def sampler_nodes(model: onnx.ModelProto) -> list[onnx.NodeProto]:
    """The nodes that the plugin can serve."""
    return [node for node in model.graph.node if node.domain == DOMAIN]


def fold_constants(model: onnx.ModelProto) -> onnx.ModelProto:
    """Compute what depends on no input: TensorRT wants axes and the like as initializers."""
    known = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    kept, folded = [], {}
    for node in model.graph.node:
        inputs = list(filter(None, node.input))
        if node.domain or node.op_type in _NEVER_FOLDED or not known.keys() >= set(inputs):
            kept.append(node)
            continue
        evaluator = ReferenceEvaluator(node, opsets={"": OPSET})
        values = evaluator.run(None, {name: known[name] for name in inputs})
        for name, value in zip(node.output, values, strict=True):
            known[name] = folded[name] = np.asarray(value)
    return rebuilt(model, kept, folded)


def rebuilt(
    model: onnx.ModelProto, nodes: Iterable[onnx.NodeProto], constants: dict[str, np.ndarray]
) -> onnx.ModelProto:
    """`model` with other nodes and more initializers, less those that nothing reads."""
    result = copy.deepcopy(model)
    graph = result.graph
    for field in ("node", "initializer", "value_info"):
        graph.ClearField(field)
    graph.node.extend(nodes)
    used = {name for node in graph.node for name in node.input}
    used.update(output.name for output in graph.output)
    graph.initializer.extend(each for each in model.graph.initializer if each.name in used)
    graph.initializer.extend(
        numpy_helper.from_array(value, name) for name, value in constants.items() if name in used
    )
    return result


def rewired(node: onnx.NodeProto, inputs: Iterable[str], outputs: Iterable[str]) -> onnx.NodeProto:
    """A copy of `node` that reads and writes other tensors."""
    result = copy.deepcopy(node)
    result.input[:], result.output[:] = inputs, outputs
    return result


def with_outputs(model: onnx.ModelProto, names: Iterable[str]) -> onnx.ModelProto:
    """`model` with these inner tensors as its only outputs."""
    result = copy.deepcopy(model)
    del result.graph.output[:]
    result.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    return result
