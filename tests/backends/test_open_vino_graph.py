"""The rewrites that speed OpenVINO up leave results as they were."""

import numpy as np

from stereo3d_ros.backends.open_vino import import_openvino, shared_core
from stereo3d_ros.backends.open_vino_graph import share_gather_indices, vectorise_logarithms


def rewritten(rewrite, build, values, gone):
    ov = import_openvino()
    parameter = ov.opset13.parameter(list(values.shape), np.float32)
    model = ov.Model([build(ov.opset13, parameter)], [parameter])
    rewrite(ov, model)
    assert gone not in [node.get_type_name() for node in model.get_ordered_ops()]
    return shared_core().compile_model(model, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})(values)[0]


def test_the_logarithm_holds_over_ten_decades():
    values = np.logspace(-5, 5, 1000, dtype=np.float32)
    result = rewritten(vectorise_logarithms, lambda ops, x: ops.log(x), values, "Log")
    np.testing.assert_allclose(result, np.log(values), atol=1e-3, rtol=0)


def test_a_shared_gather_picks_the_same_entries():
    rng = np.random.default_rng(0)
    values, columns = rng.random((1, 3, 5, 7), np.float32), rng.integers(0, 7, (1, 1, 5, 7))

    def build(ops, x):
        return ops.gather_elements(x, ops.broadcast(columns, list(values.shape)), 3)

    result = rewritten(share_gather_indices, build, values, "GatherElements")
    np.testing.assert_array_equal(result, np.take_along_axis(values, columns, 3))
