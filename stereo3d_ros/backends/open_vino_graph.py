"""Graph rewrites that make a model quicker in OpenVINO. `ov` is the `openvino` module."""

from typing import Any

import numpy as np

_FEWEST_CHANNELS = 8
_PASS_FEATURES_ON = {"Add", "Relu", "Concat", "Slice", "AvgPool", "Interpolate"}


def lower_convolutions(ov: Any, model: Any) -> None:
    """Run the wide convolutions, and the layers that join them, in bfloat16.

    OpenVINO's own bfloat16 mode would also round disparities and coordinates, to 8 bits. Here
    they stay FP32, as do the narrow and the 1x1 convolutions, which measure or regress a value.
    """
    lowered: set[str] = set()
    constant: set[str] = set()
    for node in model.get_ordered_ops():
        kind = node.get_type_name()
        sources = {value.get_node().get_name() for value in node.input_values()}
        if kind == "ShapeOf" or (kind != "Parameter" and sources <= constant):
            constant.add(node.get_name())
        elif _is_wide_convolution(node) or (
            kind in _PASS_FEATURES_ON and sources <= lowered | constant
        ):
            lowered.add(node.get_name())

    for node in model.get_ordered_ops():
        is_lowered = node.get_name() in lowered
        # A resize's other inputs are scales.
        ports = node.inputs()[:1] if node.get_type_name() == "Interpolate" else node.inputs()
        for port in ports:
            value = port.get_source_output()
            crosses = is_lowered != (value.get_node().get_name() in lowered)
            if crosses and value.get_element_type() == ov.Type.f32:
                cast = ov.opset13.convert(value, "bf16" if is_lowered else "f32")
                port.replace_source_output(cast.output(0))
    model.validate_nodes_and_infer_types()


def vectorise_argmax(ov: Any, model: Any) -> None:
    """OpenVINO sorts to find the index of a row's maximum. Two reductions are much quicker."""
    ops = ov.opset13
    for node in model.get_ordered_ops():
        if node.get_type_name() != "TopK" or node.output(0).get_target_inputs():
            continue
        values, indices = node.input_value(0), node.output(1)
        *rows, length = values.get_shape()
        if list(indices.get_shape()) != [*rows, 1] or node.get_attributes()["mode"] != "max":
            continue
        countdown = np.arange(length, 0, -1, dtype=np.float32)  # The first maximum wins a tie.
        is_best = ops.equal(values, ops.reduce_max(values, [-1], keep_dims=True))
        best = ops.reduce_max(ops.select(is_best, countdown, np.float32(1)), [-1], keep_dims=True)
        index = ops.convert(ops.subtract(np.float32(length), best), indices.get_element_type())
        for port in indices.get_target_inputs():
            port.replace_source_output(index.output(0))
    model.validate_nodes_and_infer_types()


def _is_wide_convolution(node: Any) -> bool:
    if node.get_type_name() != "Convolution":
        return False
    channels, _, *kernel = node.input_value(1).get_shape()
    return channels >= _FEWEST_CHANNELS and max(kernel) > 1


def vectorise_logarithms(ov: Any, model: Any) -> None:
    """OpenVINO's logarithm is scalar code on one thread; square roots are not.

    With r = x ** (1 / 64), w = 32 (r - 1 / r) is 64 sinh(log(x) / 64). Two terms of the inverse
    series are within 0.001 of log(x) from 1e-5 to 1e5.
    """
    ops = ov.opset13
    for node in model.get_ordered_ops():
        if node.get_type_name() != "Log" or node.get_element_type() != ov.Type.f32:
            continue
        root = node.input_value(0)
        for _ in range(6):
            root = ops.sqrt(root)
        w = ops.multiply(ops.subtract(root, ops.divide(np.float32(1), root)), np.float32(32))
        factor = ops.subtract(
            np.float32(1), ops.multiply(ops.multiply(w, w), np.float32(1 / 24576))
        )
        node.output(0).replace(ops.multiply(w, factor).output(0))
    model.validate_nodes_and_infer_types()


def share_gather_indices(ov: Any, model: Any) -> None:
    """Where all channels are gathered along the rows alike, a plain Gather is vectorised."""
    ops = ov.opset13
    for node in model.get_ordered_ops():
        if node.get_type_name() != "GatherElements" or node.get_attributes()["axis"] != 3:
            continue
        values, spread = node.input_value(0), node.input_value(1).get_node()
        if spread.get_type_name() != "Broadcast":
            continue
        batch, channels, height, width = values.get_shape()
        columns = spread.input_value(0)
        if batch != 1 or list(columns.get_shape()) != [1, 1, height, width]:
            continue
        starts = np.arange(height, dtype=np.int32)[:, None] * width
        flat = ops.reshape(ops.add(ops.convert(columns, "i32"), starts), [-1], False)
        gathered = ops.gather(ops.reshape(values, [channels, -1], False), flat, 1)
        node.output(0).replace(ops.reshape(gathered, [1, channels, height, width], False).output(0))
    model.validate_nodes_and_infer_types()
