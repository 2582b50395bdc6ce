"""The limits of TensorRT 10.3, which JetPack 6 ships. Newer builders let more through."""

import copy
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import onnx
from onnx import TensorProto, helper, numpy_helper

from stereo3d_export.graph import for_parser
from stereo3d_ros.backends.onnx_runtime_library import import_onnxruntime, session_options

MAX_RANK = 8
MAX_ELEMENTS = 2**31 - 1
MAX_TOP_K = 3840
OPSETS = range(9, 21)

# The standard ops that its parser imports, without recurrent layers, control flow, and those whose
# result's shape depends on data, which rules out CUDA graphs.
OPS = frozenset(
    """
    Abs Acos Acosh Add And ArgMax ArgMin Asin Asinh Atan Atanh AveragePool BatchNormalization Cast
    CastLike Ceil Celu Clip Concat Constant ConstantOfShape Conv ConvTranspose Cos Cosh CumSum
    DeformConv DepthToSpace DequantizeLinear Div Dropout Einsum Elu Equal Erf Exp Expand EyeLike
    Flatten Floor Gather GatherElements GatherND Gelu Gemm GlobalAveragePool GlobalLpPool
    GlobalMaxPool Greater GreaterOrEqual GridSample GroupNormalization HardSigmoid HardSwish Hardmax
    Identity InstanceNormalization IsInf IsNaN LRN LayerNormalization LeakyRelu Less LessOrEqual Log
    LogSoftmax LpNormalization LpPool MatMul Max MaxPool Mean MeanVarianceNormalization Min Mish Mod
    Mul Neg Not OneHot Or PRelu Pad Pow QuantizeLinear Range Reciprocal ReduceL1 ReduceL2
    ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum ReduceSumSquare
    Relu Reshape Resize ReverseSequence RoiAlign Round ScatterElements ScatterND Selu Shape Shrink
    Sigmoid Sign Sin Sinh Size Slice Softmax Softplus Softsign SpaceToDepth Split Sqrt Squeeze Sub
    Sum Tan Tanh ThresholdedRelu Tile TopK Transpose Trilu Unsqueeze Where Xor
    """.split()  # noqa: SIM905
)
# The input that must be an initializer, if it is given.
_CONSTANT_INPUT = {
    **{op: 1 for op in OPS if op.startswith("Reduce")},
    **{"CumSum": 1, "OneHot": 1, "Squeeze": 1, "Unsqueeze": 1, "TopK": 1, "Pad": 3, "Slice": 3},
}
_ALLOWED_VALUES: dict[tuple[str, str], tuple[object, ...]] = {
    ("TopK", "sorted"): (1,),
    ("Resize", "antialias"): (0,),
    ("Resize", "mode"): (b"nearest", b"linear"),
    ("Resize", "keep_aspect_ratio_policy"): (b"stretch",),
    ("Resize", "coordinate_transformation_mode"): (
        *(b"half_pixel", b"pytorch_half_pixel", b"asymmetric", b"align_corners"),
    ),
    ("ScatterND", "reduction"): (b"none",),
    **{(pool, "dilations"): ([1, 1], [1, 1, 1]) for pool in ("MaxPool", "AveragePool", "LpPool")},
}
_TYPES = {
    *(TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.BFLOAT16, TensorProto.BOOL),
    *(TensorProto.INT8, TensorProto.INT32, TensorProto.INT64),
}


def violations(model: onnx.ModelProto, width: int, height: int) -> list[str]:
    """Why TensorRT 10.3 would refuse `model` at this image size, without the plugin; [] if not."""
    model = for_parser(model, with_plugin=False)
    found = [
        f"opset {entry.version} is outside {OPSETS[0]} to {OPSETS[-1]}"
        for entry in model.opset_import
        if not entry.domain and entry.version not in OPSETS
    ]
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    for node in model.graph.node:
        found += (f"{_named(node)} {fault}" for fault in _node_faults(node, constants))
    return found or list(_tensor_faults(_with_shapes(model, width, height)))


def _node_faults(node: onnx.NodeProto, constants: dict[str, TensorProto]) -> Iterator[str]:
    op, inputs = node.op_type, dict(enumerate(node.input))
    if node.domain or op not in OPS:
        yield "is not supported"
    if (needed := inputs.get(_CONSTANT_INPUT.get(op, -1))) and needed not in constants:
        yield f"needs {needed} to be a constant"
    elif op == "TopK" and (k := numpy_helper.to_array(constants[inputs[1]]).item()) > MAX_TOP_K:
        yield f"has K = {k}, over {MAX_TOP_K}"
    if op in ("QuantizeLinear", "DequantizeLinear") and inputs.get(2) in constants:
        zero = constants[inputs[2]]
        if zero.data_type != TensorProto.INT8 or numpy_helper.to_array(zero).any():
            yield "is not symmetric INT8"
    if op == "MaxPool" and len(node.output) > 1:
        yield "gives indices"
    for attribute in node.attribute:
        allowed = _ALLOWED_VALUES.get((op, attribute.name))
        if allowed and (value := helper.get_attribute_value(attribute)) not in allowed:
            yield f"has {attribute.name} = {value!r}"


def _tensor_faults(model: onnx.ModelProto) -> Iterator[str]:
    graph = model.graph
    tensors = {v.name: v.type.tensor_type for v in (*graph.input, *graph.value_info, *graph.output)}
    for node in graph.node:
        named = _named(node)
        read = [tensors[name] for name in node.input if name in tensors]
        if node.op_type not in ("Cast", "Shape") and TensorProto.UINT8 in (
            t.elem_type for t in read
        ):
            yield f"{named} reads UINT8, which only Cast may"
        for tensor in (tensors.get(name) for name in node.output if name):
            if tensor is None or not all(dim.HasField("dim_value") for dim in tensor.shape.dim):
                yield f"{named} has a result whose shape depends on data"
                continue
            shape = [dim.dim_value for dim in tensor.shape.dim]
            if tensor.elem_type not in _TYPES:
                yield f"{named} gives {TensorProto.DataType.Name(tensor.elem_type)}"
            if len(shape) > MAX_RANK or (node.op_type == "GridSample" and len(shape) != 4):
                yield f"{named} has rank {len(shape)}"
            if math.prod(shape) > MAX_ELEMENTS:
                yield f"{named} gives {math.prod(shape):,} elements, over 2^31"


def _with_shapes(model: onnx.ModelProto, width: int, height: int) -> onnx.ModelProto:
    """ONNX's inference cannot follow arithmetic on shapes, so ONNX Runtime folds that first."""
    model = copy.deepcopy(model)
    for dim in (dim for each in model.graph.input for dim in each.type.tensor_type.shape.dim):
        if dim.dim_param:
            dim.dim_value = {"width": width, "height": height}.get(dim.dim_param, 1)
    onnxruntime, options = import_onnxruntime(), session_options(threads=1)
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder) / "folded.onnx")
        onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        folded = onnx.load(options.optimized_model_filepath)
    return onnx.shape_inference.infer_shapes(folded, data_prop=True)


def _named(node: onnx.NodeProto) -> str:
    return f"{node.op_type} '{node.name or node.output[0]}'"
