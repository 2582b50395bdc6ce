"""Text in any common encoding."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError

MAX_TEXT_BYTES = 64 << 20

_BYTE_ORDER_MARKS = (  # UTF-32's mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\ufeff\u200b\u200c\u200d\u200e\u200f\u2060")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
)
_WRAPPING = re.compile(r"(?m)^```\w* *$|\Asep=.$")  # a README's code fence, and Excel's first line


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a file in any common encoding, with `\\n` line ends and no invisible characters."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(4096)
            if len(data) == 4096:
                data += file.read(limit - 4095)
    except OSError as error:
        raise Stereo3DError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > limit:
        raise Stereo3DError(f"{path} is over {limit >> 20} MB, too large for this kind of file.")
    text = _decode(data).rstrip("\x1a\0")
    if "\0" in text:
        raise Stereo3DError(f"{path} is not a text file. Check the path.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_LOOKALIKES))
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return _WRAPPING.sub("", text) if "```" in text or text.startswith("sep=") else text


def read_lines(path: Path) -> Iterator[str]:
    """Read a Unicode file of any length, a line at a time."""
    with Path(path).open("rb") as file:
        encoding = _wide_encoding(file.read(64)) or "utf-8-sig"
    with Path(path).open(encoding=encoding, errors="replace") as lines:
        yield from lines


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and not any(data[1:64:2]) and all(data[0:64:2]):
        return "utf-16-le"
    return None


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
