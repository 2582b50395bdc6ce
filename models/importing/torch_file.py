"""The tensors of a file that `torch.save` wrote, read without running any of its code."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from stereo3d_ros.errors import Stereo3DError

MAX_BYTES = 2**31
# Where OpenPCDet, mmdetection, Lightning and hand-written loops keep the weights.
_WRAPPERS = ("model_state", "state_dict", "model_state_dict", "model")
_NUMPY = [
    *("numpy.dtype", "numpy.ndarray"),
    *(f"numpy.{c}.multiarray.{n}" for c in ("core", "_core") for n in ("scalar", "_reconstruct")),
]


class _Unread:
    """Takes the place of NumPy's values, such as a learning rate, so that none of NumPy runs."""

    def __init__(self, *_: object) -> None:
        pass

    def __setstate__(self, _: object) -> None:
        pass


def read_tensors(path: Path) -> dict[str, Tensor]:
    """The model's dense tensors, by their names without DataParallel's prefix."""
    if not path.is_file():
        raise Stereo3DError(f"There is no file {path}. Give the authors' .pth checkpoint.")
    if path.stat().st_size > MAX_BYTES:
        raise Stereo3DError(f"{path} is over 2 GiB. Give the authors' .pth checkpoint.")
    content = _loaded(path)
    if isinstance(content, Mapping):
        inner = (content[key] for key in _WRAPPERS if isinstance(content.get(key), Mapping))
        content = next(inner, content)
    return {
        re.sub(r"^(module\.)+", "", str(name)): value.detach()
        for name, value in (content.items() if isinstance(content, Mapping) else ())
        if isinstance(value, Tensor) and value.layout == torch.strided and not value.is_meta
    }


def _loaded(path: Path) -> object:
    stand_ins = torch.serialization.safe_globals([(_Unread, name) for name in _NUMPY])
    with path.open("rb") as file, stand_ins, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the pickle's protocol, of files that then fail
        try:
            return torch.load(file, "cpu", weights_only=True)
        except Exception as error:  # Each place at which a file can end has its own type.
            # torch's own message advises loading it unsafely.
            found = re.search(r"GLOBAL ([\w.]+)", str(error))
            if found and file.read(1):  # a name at the very end is one that was cut
                raise Stereo3DError(
                    f"{path} holds more than tensors ({found[1]}), and reading that could run "
                    "code. Give the authors' own file, or one with the state_dict alone."
                ) from error
            raise Stereo3DError(
                f"{path} ({path.stat().st_size:,} bytes) is cut short, or is no checkpoint that "
                "torch.save wrote with its default protocol. Download the .pth file again, and "
                "unpack it if it came in an archive."
            ) from error
