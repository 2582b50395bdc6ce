"""OpenCV's FileStorage, read by OpenCV: its YAML is not YAML, as in `data:[` and `key:2`."""

import re
from typing import Any

import cv2

_SIGN = re.compile(r"\A\s*(?:#.*\s*)*%YAML|<opencv_storage|opencv-matrix")
_MAX_OPENINGS = 4000  # OpenCV's parser recurses, and has no limit of its own
_MAX_DEPTH, _MAX_ITEMS = 8, 100


def read_storage(text: str) -> dict[str, Any] | None:
    """Plain values, a matrix as its rows, cols and data. None for what OpenCV does not read."""
    openings = re.findall(r"[\[{:<]|-(?![\d.])", re.sub(r"(?m)^\s*#.*", "", text))
    if not _SIGN.search(text) or len(openings) > _MAX_OPENINGS:
        return None
    text = text.strip().expandtabs(2) + "\n"
    if not text.startswith(("<", "{")):
        text = "%YAML:1.0\n" + re.sub(r"(?m)^%YAML.*", "", text)
    elif text.startswith("<opencv_storage"):
        text = f'<?xml version="1.0"?>\n{text}'
    try:
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        values = _value(storage.root(), 0)
    except (cv2.error, SystemError, UnicodeError):  # a constructor's error comes as SystemError
        return None
    return values if isinstance(values, dict) else None


def _value(node: Any, depth: int) -> Any:
    if depth > _MAX_DEPTH or node.isNone():
        return None
    if node.isMap():
        return {key: _value(node.getNode(key), depth + 1) for key in node.keys()}  # noqa: SIM118
    if node.isSeq():
        return [_value(node.at(n), depth + 1) for n in range(min(node.size(), _MAX_ITEMS))]
    # OpenCV keeps a comment after a word as part of it.
    return re.sub(r"\s+#.*", "", node.string()) if node.isString() else node.real()
