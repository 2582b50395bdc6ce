"""Compile an ONNX graph to a TensorRT engine."""

import logging
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import onnx

from stereo3d_export.graph import for_parser, sampler_nodes
from stereo3d_export.profiles import size_ranges
from stereo3d_export.reference import spec_of
from stereo3d_ros.backends.tensorrt.library import is_rtx, logger_for
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.outputs.progress import signal_handler

_SECONDS_BETWEEN_REPORTS = 5.0

log = logging.getLogger(__name__)


def compile_engine(
    trt: Any,
    model: onnx.ModelProto,
    *,
    plugin: bool = False,
    target: str | None = None,
    timing_cache: Path | None = None,
) -> bytes:
    """A strongly typed engine for every image size that the preprocessor can give.

    `target`, such as "sm86", needs `tensorrt_rtx`; without it the GPU that is present is meant.
    With `plugin`, call this inside `plugins_launching_with`.
    """
    logger = logger_for(trt)
    builder = trt.Builder(logger)
    network = builder.create_network(1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    parser = trt.OnnxParser(network, logger)  # it owns the weights, so it must outlive the build
    parse(trt, parser, network, model, plugin)

    config = builder.create_builder_config()
    config.clear_flag(trt.BuilderFlag.TF32)  # so that FP32 layers are FP32
    if is_rtx(trt):  # or it may allocate while it runs, which a CUDA graph cannot capture
        config.set_flag(trt.BuilderFlag.REQUIRE_USER_ALLOCATION)
    if (resize := getattr(trt.PreviewFeature, "RUNTIME_ACTIVATION_RESIZE_10_10", None)) is not None:
        config.set_preview_feature(resize, True)  # memory for the image, not the profile's largest
    _add_profiles(builder, config, spec_of(model))
    config.progress_monitor = _progress_monitor(trt)
    if target is not None:
        _aim_at(trt, config, target)
    timings = _attach_timings(config, timing_cache) if timing_cache else None

    # TensorRT swallows a KeyboardInterrupt in its callbacks, and builds on for minutes.
    with signal_handler(signal.SIG_DFL, signal.SIGINT):
        plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise Stereo3DError(
            f"TensorRT could not build the engine: {logger.explain()}. "
            "See docs/guides/troubleshooting.md."
        )
    if timing_cache and timings is not None:
        write_file(timing_cache, bytes(timings.serialize()))
    return bytes(plan)


def parse(trt: Any, parser: Any, network: Any, model: onnx.ModelProto, plugin: bool) -> None:
    """Fill `network`, or say which node TensorRT cannot take."""
    if not parser.parse(for_parser(model, plugin).SerializeToString()):
        errors = [parser.get_error(index) for index in range(parser.num_errors)]
        known = {schema.name for schema in onnx.defs.get_all_schemas()}
        known |= {node.op_type for node in sampler_nodes(model)}
        reasons = "; ".join(_in_plain_words(error, known) for error in errors[:3])
        reasons = reasons or logger_for(trt).explain()
        raise Stereo3DError(
            f"TensorRT {trt.__version__} cannot read the model: {reasons}. "
            "Change that layer and export again, or use another --backend."
        )
    layers = [network.get_layer(index).type for index in range(network.num_layers)]
    if plugin and layers.count(trt.LayerType.PLUGIN_V3) < len(sampler_nodes(model)):
        raise Stereo3DError("TensorRT's parser did not use the sampling plugin.")


def _in_plain_words(error: Any, known: set[str]) -> str:
    # A description is a C++ condition, then a sentence for people.
    reason = " ".join(error.desc().split())
    if reason.startswith("Assertion failed: ") and ": " in (rest := reason.partition(": ")[2]):
        reason = rest.partition(": ")[2]
    if (operator := error.node_operator()) and operator not in known:
        reason = "there is no such operator or plugin"
    where = f"{operator} '{error.node_name()}': " if operator else ""
    return where + reason.rstrip(".!")


def _add_profiles(builder: Any, config: Any, spec: ModelSpec) -> None:
    for sizes in size_ranges(spec):
        profile = builder.create_optimization_profile()
        for image in ("left", "right"):
            profile.set_shape(
                image, *((1, rows, columns, spec.channels) for columns, rows in sizes)
            )
        config.add_optimization_profile(profile)


def _aim_at(trt: Any, config: Any, target: str) -> None:
    targets = [name.lower() for name in trt.ComputeCapability.__members__ if name.startswith("SM")]
    if target not in targets:
        raise Stereo3DError(
            f"TensorRT for RTX cannot build for {target}. Its targets are {', '.join(targets)}. "
            "For a Jetson, run `stereo3d build` on it, without --target."
        )
    config.num_compute_capabilities = 1
    if not config.set_compute_capability(getattr(trt.ComputeCapability, target.upper()), 0):
        raise Stereo3DError(f"TensorRT for RTX refused {target}: {logger_for(trt).explain()}.")


def _attach_timings(config: Any, path: Path) -> Any:
    """The timing cache that `config` now uses: the stored one, or a new one if that is unfit."""
    stored = b""
    with suppress(OSError):
        stored = path.read_bytes()
    for content in dict.fromkeys((stored, b"")):
        timings = config.create_timing_cache(content)
        if timings is not None and config.set_timing_cache(timings, False):
            return timings
    return None


def _progress_monitor(trt: Any) -> Any:
    class Progress(trt.IProgressMonitor):
        """Logs the open phases now and then."""

        def __init__(self) -> None:
            trt.IProgressMonitor.__init__(self)
            self._phases: dict[str, tuple[int, int]] = {}
            self._reported = -_SECONDS_BETWEEN_REPORTS

        def phase_start(self, phase_name: str, parent_phase: str | None, num_steps: int) -> None:
            self._phases[phase_name] = (0, num_steps)

        def phase_finish(self, phase_name: str) -> None:
            self._phases.pop(phase_name, None)

        def step_complete(self, phase_name: str, step: int) -> bool:
            self._phases[phase_name] = (step + 1, self._phases.get(phase_name, (0, 0))[1])
            if time.monotonic() - self._reported >= _SECONDS_BETWEEN_REPORTS:
                self._reported = time.monotonic()
                steps = (f"{name} {done}/{of}" for name, (done, of) in self._phases.items())
                log.info("building the TensorRT engine: %s", ", ".join(steps))
            return True

    return Progress()
