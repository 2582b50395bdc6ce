"""The exporter's rewrites leave results as they were."""

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from stereo3d_export.simplify import simplified

CONSTANTS = """
    int64[1] a0 = {0}, int64[1] a1 = {1}, int64[1] a2 = {2}, int64[1] a3 = {3},
    int64[1] last = {-1}, int64[2] a14 = {1, 4}, float[2, 2, 1, 1] w = {1.0, -2.0, 3.0, 0.5},
    float[2] b = {0.3, -0.1}, float[2] g = {2.0, 0.5}, float[2] v = {0.2, 3.0}
"""
NORM = "BatchNormalization <epsilon = 0.1>"


@pytest.mark.parametrize(
    ("body", "ops"),
    [
        (f"c = Conv (x, w) y = {NORM} (c, g, b, g, v)", "Conv"),
        (
            f"c = Conv (x, w, b) d = {NORM} (c, g, b, g, v) e = Conv (d, w, b) "
            f"y = {NORM} (e, g, b, g, v)",
            "Conv Conv",
        ),
        (
            f"c = Conv (x, w) d = {NORM} (c, g, b, g, v) y = Add (c, d)",
            "Conv BatchNormalization Add",
        ),
        ("s = Slice (x, a2, a3, a3, a1) y = Squeeze (s, a3)", "Gather"),
        ("s = Slice (x, a2, a3, a2) y = Squeeze (s, a2)", "Gather"),
        ("s = Slice (x, a1, a2, a2) y = Squeeze (s, a0)", "Slice Squeeze"),
        ("u = Unsqueeze (x, a2) y = Unsqueeze (u, a14)", "Unsqueeze"),
        ("u = Unsqueeze (x, a14) v1 = Unsqueeze (u, a0) y = Unsqueeze (v1, a3)", "Unsqueeze"),
        ("u = Unsqueeze (x, last) y = Unsqueeze (u, a1)", "Unsqueeze Unsqueeze"),
    ],
)
def test_a_rewrite_gives_the_same_result(body, ops):
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["" : 18]> '
        f"g (float[1, 2, 3, 4] x) => (y) <{CONSTANTS}> {{ {body} }}"
    )
    short = simplified(model)
    assert [node.op_type for node in short.graph.node] == ops.split()
    inputs = {"x": np.random.default_rng(0).normal(size=(1, 2, 3, 4)).astype(np.float32)}
    (found,), (expected,) = (ReferenceEvaluator(each).run(None, inputs) for each in (short, model))
    np.testing.assert_allclose(found, expected, atol=1e-5, strict=True)
