"""Opening an ONNX file, and reading what it says about itself."""

import sys
from importlib import metadata
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

from stereo3d_ros.backends.checksum import is_damaged
from stereo3d_ros.backends.protocol import NotInstalledError
from stereo3d_ros.errors import COLCON_CURE, Stereo3DError, one_line, pip
from stereo3d_ros.model.pretrained import PRETRAINED
from stereo3d_ros.model.spec import INPUT_NAMES, METADATA_KEY, OUTPUT_NAMES, ModelSpec

MAX_MODEL_BYTES = 2**31
_EXPORT = "Give an ONNX file that `stereo3d export` wrote."
_FATAL_ONLY = 4
_METADATA_ENTRY = b"\x0a%c%s\x12" % (len(METADATA_KEY), METADATA_KEY.encode())  # as protobuf has it


def read_spec(path: Path) -> ModelSpec:
    """The description in an exported model. Anything else is refused in one line."""
    _check_file(path)
    runtime = import_onnxruntime()
    options = session_options(threads=1)
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = open_session(path, options, ["CPUExecutionProvider"])
    description = session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
    if description is None:
        raise Stereo3DError(f"{path} has no {METADATA_KEY!r} metadata. {_EXPORT}")
    try:
        spec = ModelSpec.from_json(description)
    except Stereo3DError as error:
        raise Stereo3DError(f"{path}: {error}") from error
    inputs = {value.name for value in session.get_inputs()}
    outputs = {value.name for value in session.get_outputs()}
    if wrong := (inputs ^ set(INPUT_NAMES)) | (set(OUTPUT_NAMES) - outputs):
        raise Stereo3DError(
            f"{path} has other inputs or outputs than a stereo3d model "
            f"({', '.join(sorted(wrong))}). {_EXPORT}"
        )
    return spec


def check_model_replaceable(path: Path) -> None:
    """A command may replace a model that stereo3d wrote, and no other file."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
            if content.rfind(_METADATA_ENTRY) < 0:
                raise Stereo3DError(f"{path} exists, and is no stereo3d model. Give another name.")


def import_onnxruntime() -> Any:
    """The `onnxruntime` module, or an error that says how to mend the install."""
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


def open_session(path: Path, options: Any, providers: list[Any]) -> Any:
    """An ONNX Runtime session that never changes its providers by itself."""
    runtime = import_onnxruntime()
    try:
        return runtime.InferenceSession(str(path), options, providers, enable_fallback=False)
    except Exception as error:  # Its errors share no narrower base class.
        raise Stereo3DError(
            f"ONNX Runtime {runtime.__version__} cannot load {path} ({one_line(error)}). {_EXPORT}"
        ) from error


def _check_file(path: Path) -> None:
    if not path.is_file():
        what = "is not a file" if path.exists() else "does not exist"
        names = "" if path.suffix else f" The shipped models are {', '.join(PRETRAINED)}."
        raise Stereo3DError(f"The model {path} {what}. {_EXPORT}{names}")
    if path.suffix.lower() == ".safetensors":
        raise Stereo3DError(
            f"{path} is a checkpoint. Turn it into a model with `stereo3d export` first."
        )
    if path.stat().st_size >= MAX_MODEL_BYTES:
        raise Stereo3DError(f"{path} is over ONNX's limit of 2 GB. {_EXPORT}")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise Stereo3DError(f"The model {path} cannot be read: {error.strerror}.") from error
    if is_damaged(content):
        raise Stereo3DError(
            f"{path} is damaged: it does not match its checksum. Copy, install or export it again."
        )
