"""The precision that a CPU back end runs a model in."""

from collections.abc import Sequence
from pathlib import Path

import onnx

from stereo3d_ros.backends.int8_graph import has_plan
from stereo3d_ros.backends.protocol import NotOfferedError

_CPU_INFO = Path("/proc/cpuinfo")


def cpu_flags() -> set[str]:
    """An x86 CPU's instruction sets, as Linux names them. Empty on any other."""
    try:
        with _CPU_INFO.open(errors="replace") as lines:
            return set(next((line for line in lines if line.startswith("flags")), "").split())
    except OSError:
        return set()


def chosen_precision(
    model: onnx.ModelProto, path: Path, asked: str | None, faster: Sequence[str]
) -> str:
    """`asked`, or else the first that the model allows of those `faster` than FP32 on this CPU."""
    low_types = onnx.TensorProto.FLOAT16, onnx.TensorProto.INT8
    is_lowered = any(tensor.data_type in low_types for tensor in model.graph.initializer)
    allowed = {"fp32": True, "bf16": not is_lowered, "int8": has_plan(model) and not is_lowered}
    if asked is None:
        return next(filter(allowed.get, faster), "fp32")
    if allowed.get(asked):
        return asked
    if is_lowered:
        raise NotOfferedError(f"{path} is FP16 or INT8 already. Leave the precision out.")
    raise NotOfferedError(
        f"{path} has no INT8 ranges for a CPU, which `stereo3d export` gives to plume-rt2 "
        "networks. Leave the precision out."
    )
