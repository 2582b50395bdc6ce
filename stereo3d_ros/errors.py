"""The one exception that stands for a fault in what the user gave us."""

import re


class Stereo3DError(Exception):
    """Bad input or a missing part. The message names the cause and the cure."""


def one_line(error: BaseException) -> str:
    """A library's message as one short line."""
    text = re.sub(
        r"^\[ONNXRuntimeError\] : \d+ : \w+ : (Load model from .* failed:)?", "", str(error)
    )
    text = " ".join(text.split()).rstrip(".")
    return text if len(text) <= 300 else f"{text[:100]} ... {text[-200:]}"
