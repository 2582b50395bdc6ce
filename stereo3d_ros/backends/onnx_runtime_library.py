"""Import ONNX Runtime where that is safe, and open its sessions."""

import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from stereo3d_ros.backends.cores import offline_cores
from stereo3d_ros.backends.model_file import EXPORT_CURE
from stereo3d_ros.backends.protocol import NotInstalledError
from stereo3d_ros.errors import COLCON_CURE, Stereo3DError, one_line, pip

_FATAL_ONLY = 4


def import_onnxruntime() -> Any:
    """The `onnxruntime` module, or an error that says how to mend the install."""
    # On Arm it counts the cores that are on, and writes past that count for the others.
    if platform.machine() == "aarch64" and (cores := offline_cores()):
        raise NotInstalledError(
            f"ONNX Runtime crashes on Arm while cores are off, as {cores} are here. Use the "
            f"tensorrt or openvino back end (`{pip()} install openvino`), or turn all cores on: "
            "on a Jetson, choose such a power mode with `sudo nvpmodel -m`."
        )
    try:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
    except (ImportError, AttributeError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "onnxruntime":
            raise NotInstalledError(
                f"ONNX Runtime is not installed for {sys.executable}. {COLCON_CURE} "
                f"Otherwise: {pip()} install onnxruntime"
            ) from error
        raise NotInstalledError(
            mixed_install()
            or f"ONNX Runtime does not load ({one_line(error)}). "
            f"Run `{pip()} install --force-reinstall --no-deps onnxruntime`."
        ) from error
    return onnxruntime


def mixed_install() -> str | None:
    """What is wrong and the cure, if ONNX Runtime's CPU and GPU packages are both installed."""
    try:
        versions = [metadata.version(name) for name in ("onnxruntime", "onnxruntime-gpu")]
    except metadata.PackageNotFoundError:
        return None
    return (
        f"onnxruntime {versions[0]} and onnxruntime-gpu {versions[1]} are both installed, and "
        f"they overwrite each other. Run `{pip()} uninstall -y onnxruntime onnxruntime-gpu`, then "
        "install one of them."
    )


def session_options(threads: int) -> Any:
    """ONNX Runtime options that leave the reporting of errors to us."""
    options = import_onnxruntime().SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = _FATAL_ONLY
    return options


def open_session(path: Path, options: Any, providers: list[Any], content: bytes = b"") -> Any:
    """A session that never changes its providers by itself. `content` stands in for the file's."""
    runtime = import_onnxruntime()
    try:
        return runtime.InferenceSession(
            content or str(path), options, providers, enable_fallback=False
        )
    except Exception as error:  # Its errors share no narrower base class.
        raise Stereo3DError(
            f"ONNX Runtime {runtime.__version__} cannot load {path} ({one_line(error)}). "
            f"{EXPORT_CURE}"
        ) from error
