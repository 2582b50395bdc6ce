"""Graphs in each precision: what is lowered, what they give, and TensorRT 10.3's limits."""

import re
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto

from stereo3d_export.agreement import compare, generated_feeds
from stereo3d_export.calibration import calibration_feeds, load_lowered
from stereo3d_export.graph import sampler_nodes, with_outputs
from stereo3d_export.limits import violations
from stereo3d_export.precision import lowered, measure_ranges
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros.backends import read_spec
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.model.spec import MAX_INPUT_SIDE
from stereo3d_ros.sources import StereoFrame
from support.tiny_graph import SPEC, tiny_model

SENSITIVE = ("descriptor", "prior", "refiner.filters", "refiner.head", "heat.weight", "output")


@pytest.fixture(scope="module")
def feeds(shipped):
    return generated_feeds(read_spec(shipped))


@pytest.fixture(scope="module")
def graphs(shipped, feeds):
    model = onnx.load(shipped)
    ranges = measure_ranges(model, feeds)
    return {name: lowered(model, name, ranges) for name in ("fp32", "fp16", "int8")}


@pytest.mark.parametrize("weights", [None, "kitti"])
@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_tensorrt_10_3_accepts_every_shipped_graph(weights, precision, feeds):
    model = onnx.load(model_path(weights))
    graph = lowered(
        model, precision, measure_ranges(model, feeds[1:]) if precision == "int8" else None
    )
    onnx.checker.check_model(graph, full_check=True)
    assert violations(graph, MAX_INPUT_SIDE, MAX_INPUT_SIDE) == []


@pytest.mark.parametrize(
    ("inputs", "body", "fault"),
    [
        ("float[3, 3] x", "y = Det (x)", "is not supported"),
        ("float[9] x", "n = NonZero (x) y = Cast <to = 1> (n)", "is not supported"),
        ("float[5000] x", "k = Constant <value_ints = [4000]> () y, i = TopK (x, k)", "K = 4000"),
        (
            "float[9] x",
            "k = Constant <value_ints = [4]> () y, i = TopK <sorted = 0> (x, k)",
            "sorted",
        ),
        ("float[9] x, int64[1] a", "y = ReduceSum (x, a)", "to be a constant"),
        ("float[1, 1, 2, 2, 2] x, float[1, 2, 2, 2, 3] g", "y = GridSample (x, g)", "rank 5"),
        ("float[1, 1, 1, 1, 1, 1, 1, 1, 2] x", "y = Relu (x)", "rank 9"),
        ("float[512, height, 1] x, float[width] z", "y = Add (x, z)", "over 2^31"),
        ("uint8[2, 3] x", "t = Transpose (x) y = Cast <to = 1> (t)", "reads UINT8"),
        ("float[2] x", "d = Cast <to = 11> (x) e = Sqrt (d) y = Cast <to = 1> (e)", "DOUBLE"),
        ("float[9] x, int64[2] s", "y = Reshape (x, s)", "depends on data"),
    ],
)
def test_each_limit_is_noticed(inputs, body, fault):
    header = '<ir_version: 8, opset_import: ["" : 20]>'
    model = onnx.parser.parse_model(f"{header} g ({inputs}) => (y) {{ {body} }}")
    assert fault in "; ".join(violations(model, 2048, 2048))


def test_fp16_holds_only_the_insides_of_convolution_chains(graphs):
    graph = onnx.shape_inference.infer_shapes(graphs["fp16"]).graph
    half = {v.name for v in graph.value_info if v.type.tensor_type.elem_type == TensorProto.FLOAT16}
    ops = {node.op_type for node in graph.node if half.intersection(node.input)}
    assert not ops & {
        "Softmax",
        "Div",
        "MatMul",
        "GridSample",
        "VoxelSample",
        "Exp",
        "TopK",
        "Sqrt",
    }
    weights = [(n.input[1], n.output[0] in half) for n in graph.node if n.op_type == "Conv"]
    assert_lowered_convolutions(weights)
    assert graph.input == graphs["fp32"].graph.input


def test_int8_quantises_the_same_convolutions_but_for_matching(graphs):
    graph = graphs["int8"].graph
    dequantised = {node.output[0] for node in graph.node if node.op_type == "DequantizeLinear"}
    convolutions = [node for node in graph.node if node.op_type == "Conv"]
    assert_lowered_convolutions(
        [(n.input[1], dequantised >= set(n.input[:2])) for n in convolutions]
    )
    matching = [n for n in convolutions if re.search(r"matcher.(early|features|evid)", n.input[1])]
    assert len(matching) == 7 and not any(dequantised & set(n.input) for n in matching)


def test_int8_quantises_each_residual_shortcut_and_not_the_convolution_beside_it(graphs):
    graph = graphs["int8"].graph
    makers = {name: node.op_type for node in graph.node for name in node.output}
    sums = [sorted(map(makers.get, n.input), key=str) for n in graph.node if n.op_type == "Add"]
    assert sums.count(["Conv", "DequantizeLinear"]) > 12 and ["Conv", "Relu"] not in sums


def assert_lowered_convolutions(weights):
    assert np.mean([is_lowered for _, is_lowered in weights]) > 0.6
    for part in SENSITIVE:
        assert {is_lowered for name, is_lowered in weights if part in name} == {False}, part


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_a_lowered_graph_stays_near_fp32(graphs, feeds, precision):
    exact, rounded = (ReferenceModel(graphs[name]).run(feeds[0]) for name in ("fp32", precision))
    for name, bound in {"disparity": 0.2, "confidence": 0.02}.items():
        error = np.median(np.abs(exact[name] - rounded[name]))
        assert 0 < error < (bound if precision == "int8" else bound / 20), name


def test_the_cpu_rounds_each_fp16_layer():
    model = tiny_model()
    half = ReferenceModel(with_outputs(lowered(model, "fp16"), ["a", "b"]))
    inputs = generated_feeds(SPEC)[0]
    a, b = half.run(inputs).values()
    inner = next(t for t in model.graph.initializer if t.name == "inner_weight")
    weight = onnx.numpy_helper.to_array(inner).astype(np.float16).astype(float)
    padded = np.pad(a[0].astype(np.float16).astype(float), ((0, 0), (1, 1), (1, 1)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (1, 2))
    expected = np.einsum("chwij,ocij->ohw", windows, weight).clip(0).astype(np.float16)
    assert np.mean(b[0] == expected) > 0.99


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_a_sampler_between_convolutions_is_lowered_with_them(precision):
    """PLUMENet's shape: both views' features are sampled, and the volume is convolved."""
    model = tiny_model()
    tail = onnx.parser.parse_graph("""
        tail () => (float[1, 8, 4, 10, 9] result) {
            cube = stereo3d.VoxelSample <shape = [9, 8, 3]> (b, projection)
            grown = ConvTranspose (cube, up_weight)
            result = Conv (grown, last_weight)
        }""")
    model.graph.node.extend(tail.node)
    model.graph.output.extend(tail.output)
    rng = np.random.default_rng(0)
    for name, shape in {"up_weight": (8, 12, 2, 2, 2), "last_weight": (8, 12, 1, 1, 1)}.items():
        weight = rng.normal(size=shape).astype(np.float32)
        model.graph.initializer.append(onnx.numpy_helper.from_array(weight, name))
    feeds = generated_feeds(SPEC)
    graph = lowered(model, precision, measure_ranges(model, feeds))
    onnx.checker.check_model(graph, full_check=True)
    assert violations(graph, 128, 64) == []
    expected = {"fp16": ["b_fp16", "projection"], "int8": ["b", "projection"]}[precision]
    assert sampler_nodes(graph)[-1].input == expected
    exact, rounded = (ReferenceModel(each).run(feeds[0])["result"] for each in (model, graph))
    error = np.abs(exact - rounded).max() / np.abs(exact).max()
    assert 0 < error < {"fp16": 0.003, "int8": 0.05}[precision]


def test_a_lowered_graph_is_not_lowered_again(tmp_path):
    onnx.save(lowered(tiny_model(), "fp16"), tmp_path / "half.onnx")
    with pytest.raises(Stereo3DError, match="FP16 or INT8 already"):
        load_lowered(tmp_path / "half.onnx", "fp16")


def test_calibration_spreads_over_the_whole_input():
    rig = StereoRig(70.0, 70.0, 64.0, 20.0, 0.5, 128, 64, mounting=Mounting(1.5))
    images = [np.full((64, 128), number, np.uint8) for number in range(40)]
    frames = [StereoFrame("", 0, image, image, rig) for image in images]
    chosen = calibration_feeds(tiny_model(), frames, pairs=4)
    assert [inputs["left"].max() for inputs in chosen] == [0, 10, 20, 30]
    with pytest.raises(Stereo3DError, match="no stereo pair"):
        measure_ranges(tiny_model(), calibration_feeds(tiny_model(), []))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("boxes", lambda x: x + np.eye(9)[0]),
        ("boxes", lambda x: x + np.eye(9)[6]),
        ("boxes", lambda x: x + np.eye(9)[8]),
        ("boxes", lambda x: x * 0),
        ("disparity", lambda x: x + 0.3),
        ("disparity", lambda x: np.where(x == x.max(), np.nan, x)),
        ("confidence", lambda x: x * 0.5),
        ("confidence", lambda x: x[1:]),
        ("voxels", lambda x: x + 1),
        ("voxels", lambda x: x * 0 - 1),
    ],
)
def test_the_comparison_notices_each_kind_of_wrong_result(name, spoil):
    model = ReferenceModel(tiny_model())
    expected = model.run(generated_feeds(SPEC)[0])
    assert compare([expected], [expected], SPEC, "fp16").holds
    assert not compare([expected | {name: spoil(expected[name])}], [expected], SPEC, "fp16").holds


def test_the_comparison_ignores_which_rows_fill_the_table():
    expected = ReferenceModel(tiny_model()).run(generated_feeds(SPEC)[0])
    ours, theirs = (
        expected | {"boxes": np.vstack([expected["boxes"], [x, 0, 1, 4, 2, 1, 0, 0, 0]])}
        for x in (30, 40)
    )
    assert compare([ours], [theirs], replace(SPEC, score_threshold=0), "fp32").shares["boxes"] == 1
