"""Build a model file's engine in this process."""

import fcntl
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import onnx

from stereo3d_export.agreement import compare, feeds_for_profiles
from stereo3d_export.builder import compile_engine
from stereo3d_export.calibration import load_lowered
from stereo3d_export.limits import violations
from stereo3d_export.reference import ReferenceModel, spec_of
from stereo3d_ros.backends.tensorrt.cache import EngineKey, read_engine, write_engine
from stereo3d_ros.backends.tensorrt.devices import Device
from stereo3d_ros.backends.tensorrt.library import is_rtx
from stereo3d_ros.backends.tensorrt.plugin import plugins_launching_with
from stereo3d_ros.backends.tensorrt.runner import Runner
from stereo3d_ros.errors import Stereo3DError

log = logging.getLogger(__name__)


def build_for_target(trt: Any, model_path: Path, key: EngineKey) -> bytes:
    """An engine for the architecture in `key.gpu`, which nothing here can run or check."""
    model = load_lowered(model_path, key.precision)
    _warn_of_limits(model)
    return compile_engine(trt, model, target=key.gpu)


def build_here(trt: Any, device: Device, model_path: Path, key: EngineKey, force: bool) -> bytes:
    """An engine for `device`. It enters the cache only after it has agreed with the CPU."""
    with _locked(key.path.with_name("build.lock")), device.current():
        if not force and (cached := read_engine(key)) is not None:
            return cached
        model = load_lowered(model_path, key.precision)
        reference = ReferenceModel(model)  # first, as there is no use in an engine without it
        built_elsewhere = None if force else read_engine(key, checked=False)
        if force:  # the old timings may be of a GPU that was busy or hot
            key.timing_cache.unlink(missing_ok=True)
            key.runtime_cache.unlink(missing_ok=True)
        plan = built_elsewhere or _compile(trt, device, model, key)
        _check(trt, device, reference, key, plan)
        write_engine(key, plan, checked=True)
        return plan


def _compile(trt: Any, device: Device, model: onnx.ModelProto, key: EngineKey) -> bytes:
    if is_rtx(trt):
        return compile_engine(trt, model, target=key.gpu)
    if key.plugin:
        device.load_kernels()
    with plugins_launching_with(trt, device.launch) if key.plugin else nullcontext():
        return compile_engine(trt, model, plugin=key.plugin, timing_cache=key.timing_cache)


def _check(
    trt: Any, device: Device, reference: ReferenceModel, key: EngineKey, plan: bytes
) -> None:
    log.info("comparing the TensorRT engine with the CPU's result")
    feeds = feeds_for_profiles(reference.spec)
    with closing(Runner(trt, device, plan, key)) as runner:
        results = [runner.run(inputs) for inputs in feeds]
    expected = [reference.run(inputs) for inputs in feeds]
    agreement = compare(results, expected, reference.spec, key.precision)
    if not agreement.holds:
        raise Stereo3DError(
            f"The new {key.precision} engine disagrees with the CPU ({agreement} agree; "
            f"{agreement.needed:.0%} must). Run `stereo3d verify` to find a precision that works."
        )


def _warn_of_limits(model: onnx.ModelProto) -> None:
    for violation in violations(model, *spec_of(model).input_size)[:5]:
        log.warning("TensorRT 10.3, as in JetPack 6, would refuse this model: %s", violation)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two nodes that start together build once, and do not spoil each other's tactic timings."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            log.info("waiting for another process that is building a TensorRT engine")
            fcntl.flock(file, fcntl.LOCK_EX)
        yield
