"""The engine cache. A record beside each engine says what it is for, and that it is whole."""

import hashlib
import json
import os
import re
import shlex
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stereo3d_ros.backends.protocol import NotInstalledError
from stereo3d_ros.backends.tensorrt import kernel
from stereo3d_ros.backends.tensorrt.devices import Device
from stereo3d_ros.backends.tensorrt.library import is_rtx
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file

CACHE_VARIABLE = "STEREO3D_CACHE"
PRECISIONS = ("fp32", "fp16", "int8")
DEFAULT_PRECISION = "fp16"
FORMAT_VERSION = 1
# Raise it whenever the same model and options would give another engine.
RECIPE = 2
POWER_MODE = Path("/var/lib/nvpmodel/status")  # on a Jetson: "pmode:0002"


def cache_folder() -> Path:
    """$STEREO3D_CACHE, or stereo3d in the user's cache folder."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stereo3d"


def calibration_path(model: Path) -> Path:
    """Where the INT8 ranges of this model are kept."""
    return cache_folder() / f"int8-{_digest(model.read_bytes())[:16]}.json"


@dataclass(frozen=True)
class EngineKey:
    """All that an engine depends on. The hashes are SHA-256; those that do not apply are ""."""

    model: str
    precision: str
    calibration: str
    kernel: str
    library: str
    version: str
    gpu: str
    recipe: int = 1

    @classmethod
    def of(cls, model: Path, precision: str, plugin: bool, trt: Any, gpu: str) -> "EngineKey":
        """The key for a model file, on the GPU that `gpu_label` names."""
        if precision not in PRECISIONS:
            raise Stereo3DError(f"There is no precision {precision!r}. Use fp32, fp16 or int8.")
        if plugin and is_rtx(trt):
            raise NotInstalledError(
                "The plugin needs the full TensorRT on the GPU itself, not TensorRT for RTX."
            )
        return cls(
            model=_digest(model.read_bytes()),
            precision=precision,
            calibration=_digest(read_calibration(model)) if precision == "int8" else "",
            kernel=_digest(kernel.SOURCE.read_bytes()) if plugin else "",
            library=trt.__name__,
            version=trt.__version__,
            gpu=gpu,
            recipe=RECIPE,
        )

    @property
    def plugin(self) -> bool:
        return bool(self.kernel)

    @property
    def path(self) -> Path:
        """The engine's place in the cache."""
        name = _digest(json.dumps(asdict(self)).encode())[:16]
        return cache_folder() / f"{self.precision}{'-plugin' * self.plugin}-{name}.engine"

    @property
    def timing_cache(self) -> Path:
        """The builder's measurements, which all models on this GPU share."""
        name = re.sub(r"[^\w.]+", "-", f"{self.library} {self.version} {self.gpu}")
        return cache_folder() / f"{name}.timing"

    @property
    def runtime_cache(self) -> Path:
        """The kernels that TensorRT for RTX compiles when it first runs this engine."""
        return self.path.with_suffix(".kernels")


def gpu_label(trt: Any, gpu: Device) -> str:
    """What a GPU must share with the one that an engine was built for.

    The builder picks kernels by timing them, and some hang with fewer multiprocessors than it saw.
    """
    architecture = "sm{}{}".format(*gpu.capability)
    if is_rtx(trt):
        return architecture
    label = f"{gpu.name} {architecture}, {gpu.multiprocessors} SMs"
    with suppress(OSError):
        if mode := re.search(rb"pmode:(\d+)", POWER_MODE.read_bytes()):
            label += f", power mode {int(mode[1])}"
    return label


def write_engine(key: EngineKey, plan: bytes, checked: bool) -> None:
    """Store an engine. `checked` says that it has run on the GPU and agreed with the CPU."""
    write_file(key.path, plan)
    write_file(
        key.path.with_suffix(".json"), json.dumps(_record(key, plan, checked), indent=1) + "\n"
    )


def read_engine(key: EngineKey, checked: bool = True) -> bytes | None:
    """The cached engine, or None if it is absent, stale, damaged or not in that `checked` state."""
    try:
        record = json.loads(key.path.with_suffix(".json").read_bytes())
        plan = key.path.read_bytes()
    except (OSError, ValueError, RecursionError):
        return None
    is_current = isinstance(record, dict) and {"recipe": 1} | record == _record(key, plan, checked)
    return plan if is_current else None


def _record(key: EngineKey, plan: bytes, checked: bool) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        **asdict(key),
        "sha256": _digest(plan),
        "checked": checked,
    }


def read_calibration(model: Path) -> bytes:
    """The content of `calibration_path`, or an error that says how to make it."""
    try:
        return calibration_path(model).read_bytes()
    except FileNotFoundError:
        raise Stereo3DError(
            f"INT8 needs frames from your camera, and {model.name} has not been calibrated. "
            f"Run: {calibration_command(model)}"
        ) from None


def calibration_command(model: Path) -> str:
    """What a user types to calibrate this model."""
    named = shlex.quote(str(model))
    return f"stereo3d build --model {named} --precision int8 --calibrate BAG_OR_FOLDER"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
