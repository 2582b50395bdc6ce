"""What an ONNX file says about itself, read with no inference library."""

from mmap import ACCESS_READ, mmap
from pathlib import Path

from stereo3d_ros.backends.checksum import is_damaged
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.pretrained import PRETRAINED
from stereo3d_ros.model.spec import INPUT_NAMES, METADATA_KEY, OUTPUT_NAMES, ModelSpec

MAX_MODEL_BYTES = 2**31
EXPORT_CURE = "Give an ONNX file that `stereo3d export` wrote."
_METADATA_ENTRY = b"\x0a%c%s\x12" % (len(METADATA_KEY), METADATA_KEY.encode())  # as protobuf has it


def read_spec(path: Path) -> ModelSpec:
    """The description in an exported model. Anything else is refused in one line."""
    import onnx  # not before a model is wanted: it takes a while
    from google.protobuf.message import DecodeError

    try:
        model = onnx.load_from_string(_checked_content(path))
    except DecodeError:
        model = onnx.ModelProto()
    graph = model.graph
    if not graph.node:
        raise Stereo3DError(f"{path} cannot load: it is cut off, or no ONNX file. {EXPORT_CURE}")
    description = {each.key: each.value for each in model.metadata_props}.get(METADATA_KEY)
    if description is None:
        raise Stereo3DError(f"{path} has no {METADATA_KEY!r} metadata. {EXPORT_CURE}")
    try:
        spec = ModelSpec.from_json(description)
    except Stereo3DError as error:
        raise Stereo3DError(f"{path}: {error}") from error
    inputs = {value.name for value in graph.input} - {each.name for each in graph.initializer}
    outputs = {value.name for value in graph.output}
    if wrong := (inputs ^ set(INPUT_NAMES)) | (set(OUTPUT_NAMES) - outputs):
        raise Stereo3DError(
            f"{path} has other inputs or outputs than a stereo3d model "
            f"({', '.join(sorted(wrong))}). {EXPORT_CURE}"
        )
    return spec


def check_model_replaceable(path: Path) -> None:
    """A command may replace a model that stereo3d wrote, and no other file."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
            if content.rfind(_METADATA_ENTRY) < 0:
                raise Stereo3DError(f"{path} exists, and is no stereo3d model. Give another name.")


def _checked_content(path: Path) -> bytes:
    if not path.is_file():
        what = "is not a file" if path.exists() else "does not exist"
        names = "" if path.suffix else f" The shipped models are {', '.join(PRETRAINED)}."
        raise Stereo3DError(f"The model {path} {what}. {EXPORT_CURE}{names}")
    if path.suffix.lower() == ".safetensors":
        raise Stereo3DError(
            f"{path} is a checkpoint. Turn it into a model with `stereo3d export` first."
        )
    if path.stat().st_size >= MAX_MODEL_BYTES:
        raise Stereo3DError(f"{path} is over ONNX's limit of 2 GB. {EXPORT_CURE}")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise Stereo3DError(f"The model {path} cannot be read: {error.strerror}.") from error
    if is_damaged(content):
        raise Stereo3DError(
            f"{path} is damaged: it does not match its checksum. Copy, install or export it again."
        )
    return content
