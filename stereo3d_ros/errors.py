"""The one exception that stands for a fault in what the user gave us, and its messages' parts."""

import errno
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

COLCON_CURE = "Under colcon, run `make ros-deps` in the checkout and build again."


class Stereo3DError(Exception):
    """Bad input or a missing part. The message names the cause and the cure."""


def one_line(error: BaseException) -> str:
    """A library's message as one short line."""
    text = re.sub(
        r"^\[ONNXRuntimeError\] : \d+ : \w+ : (Load model from .* failed:)?", "", str(error)
    )
    text = " ".join(text.split()).rstrip(".")
    return text if len(text) <= 300 else f"{text[:100]} ... {text[-200:]}"


def explained(error: BaseException) -> str:
    """An error of ours or of the system, as the user is told it."""
    if not isinstance(error, OSError):
        return str(error)
    text = str(error) if error.filename is None else f"{error.filename}: {error.strerror}"
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    return f"{text}. Make room, or write to another disk." if is_full else text


def pip() -> str:
    """The command for this Python's pip. After colcon or `make demo`, plain `pip` is another's."""
    python = Path(sys.executable)
    if (found := shutil.which("pip")) and Path(found).parent == python.parent:
        return "pip"
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home() fails for a user with none)
    if python.is_relative_to(home):  # messages end up in profiles, which hold no user name
        return f"~/{shlex.quote(str(python.relative_to(home)))} -m pip"
    return f"{shlex.quote(str(python))} -m pip"
