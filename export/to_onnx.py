"""Write a stereo network as one self-describing ONNX file."""

import copy
import gc
import itertools
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import onnx
import onnxscript.optimizer
import onnxscript.rewriter
import torch
from onnx_ir.passes import common as passes
from onnxscript.rewriter.rules import common as rules
from torch import nn

from stereo3d_export.agreement import varied_feeds
from stereo3d_export.graph import for_file
from stereo3d_export.precision.cpu_plan import measure_plan
from stereo3d_export.sampler_op import DOMAIN, OPSET, sampler_function
from stereo3d_export.simplify import simplified
from stereo3d_ros.files import write_file
from stereo3d_ros.model.spec import INPUT_NAMES, METADATA_KEY, OUTPUT_NAMES, ModelSpec

_IR_VERSION = 8  # the oldest with local functions, so that JetPack 6's runtimes read the file
_RULES = (
    rules.add_0_rule,
    rules.cast_cast_rule,
    rules.cast_constant_of_shape_rule,
    rules.collapse_slice_rule,
    rules.collapse_slice2_rule,
    rules.div_by_1_rule,
    rules.max_min_rule,
    rules.min_max_rule,
    rules.mul_by_1_rule,
    rules.no_op_cast_rule,
    rules.no_op_expand_rule,
    rules.no_op_transpose_rule,
    rules.remove_optional_bias_from_conv_rule,
    rules.reshape_reshape_rule,
    rules.squeeze_reshape_1d_rule,
    rules.sub_0_rule,
    rules.transpose_transpose_rule,
)


def export_onnx(module: torch.nn.Module, spec: ModelSpec, path: Path) -> None:
    """Write `module`, whose forward maps INPUT_NAMES to OUTPUT_NAMES, with `spec` inside.

    The images' height and width stay free, in multiples of `spec.size_multiple`. A module
    with a method `int8_weights` names the convolutions that a CPU may run in INT8. Their ranges
    are measured on generated scenes, and go into the file too.
    """
    model = _trace(module, spec)
    _name_image_dimensions(model)
    _forget_source(model)
    model = simplified(model)
    samplers = sorted({node.op_type for node in model.graph.node if node.domain == DOMAIN})
    model.functions.extend(sampler_function(op_type) for op_type in samplers)
    model.ir_version = _IR_VERSION
    onnx.helper.set_model_props(model, {METADATA_KEY: spec.to_json()})
    onnx.checker.check_model(model)
    if int8_weights := getattr(module, "int8_weights", None):
        measure_plan(model, int8_weights(), varied_feeds(spec)).store_in(model)
    write_file(Path(path), for_file(model))


def _trace(module: torch.nn.Module, spec: ModelSpec) -> onnx.ModelProto:
    width, height = spec.input_size
    left, right = (torch.zeros(1, height, width, spec.channels, dtype=torch.uint8) for _ in "lr")
    example = (left, right, torch.ones(2, 3, 4), torch.eye(4), torch.ones(3))
    step = spec.size_multiple
    image = {
        1: step * torch.export.Dim("rows", min=2, max=4096 // step),
        2: step * torch.export.Dim("columns", min=2, max=4096 // step),
    }
    with _quiet(), _quickly(), torch.no_grad():
        program = torch.onnx.export(
            _for_inference(module),
            example,
            input_names=INPUT_NAMES,
            output_names=OUTPUT_NAMES,
            dynamic_shapes=(image, image, None, None, None),
            opset_version=OPSET,
            dynamo=True,
            optimize=False,
            verbose=False,
        )
        assert program is not None
        _optimise(program.model)
    return program.model_proto


def _for_inference(module: nn.Module) -> nn.Module:
    """A copy with batch norms folded into their convolutions, as each is slow to trace."""
    module = copy.deepcopy(module).eval()
    for weight in module.parameters():  # the exporter trips over training's channels-last layout
        weight.data = weight.data.contiguous()
    for block in [each for each in module.modules() if type(each) is nn.Sequential]:
        for index, (conv, norm) in enumerate(itertools.pairwise(list(block))):
            if type(conv) is nn.Conv2d and type(norm) is nn.BatchNorm2d:
                block[index] = nn.utils.fuse_conv_bn_eval(conv, norm)
                block[index + 1] = nn.Identity()
    return module


def _optimise(model: Any) -> None:
    """onnxscript's optimiser with the rules that matter here. All of them take minutes."""
    onnxscript.optimizer.inline(model)
    for _ in range(2):
        onnxscript.optimizer.fold_constants(model, onnx_shape_inference=True)
        onnxscript.optimizer.remove_unused_nodes(model)
        onnxscript.rewriter.rewrite(model, _RULES)
    passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    passes.DeduplicateInitializersPass()(model)
    passes.CommonSubexpressionEliminationPass()(model)
    passes.NameFixPass()(model)


@contextmanager
def _quickly() -> Iterator[None]:
    """With free sizes, torch's cache of traced results costs more than it saves."""
    was_collecting = gc.isenabled()
    gc.disable()  # Tracing makes millions of objects, and keeps them.
    try:
        with torch._dynamo.config.patch(fake_tensor_cache_enabled=False):
            yield
    finally:
        if was_collecting:
            gc.enable()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the exporter's remarks about itself, such as that torchvision is absent."""
    loggers = [logging.getLogger(name) for name in ("torch.onnx", "onnxscript", "onnx_ir")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _name_image_dimensions(model: onnx.ModelProto) -> None:
    for image in model.graph.input[:2]:
        dims = image.type.tensor_type.shape.dim
        dims[1].dim_param, dims[2].dim_param = "height", "width"
    for output in model.graph.output:
        for axis, dim in enumerate(output.type.tensor_type.shape.dim):
            if dim.dim_param:
                dim.dim_param = ("map_height", "map_width")[axis]
    # These hold torch's symbols, which would hide the real sizes from a runtime that knows them.
    del model.graph.value_info[:]


def _forget_source(model: onnx.ModelProto) -> None:
    """Drop stack traces and file paths."""
    graph = model.graph
    parts: list[Any] = [model, graph, *graph.node, *graph.input, *graph.output, *graph.initializer]
    for part in parts:
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
