"""Text decoding: UTF-8, UTF-16 and Windows-1252, with any line ends."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from stereo3d_ros.errors import Stereo3DError

MAX_TEXT_BYTES = 64 << 20
_BLOCK = 1 << 16
_LOOKALIKES = ("Cf", "Zs", "Pi", "Pf")  # Unicode's invisible characters, spaces and curly quotes
_WINDOWS = "stereo3d.cp1252"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WINDOWS, _as_windows)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with `\\n` line ends."""
    try:
        with Path(path).open("rb") as file:
            data = b"".join(islice(iter(lambda: file.read(_BLOCK), b""), limit // _BLOCK + 1))
    except OSError as error:
        raise Stereo3DError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > limit:
        raise Stereo3DError(f"{path} is over {limit >> 20} MB, too large for this kind of file.")
    text = data.decode(json.detect_encoding(data), errors=_WINDOWS).rstrip("\x1a\0")
    if "\0" in text:
        raise Stereo3DError(f"{path} is not a text file. Check the path, or save it as UTF-8.")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text)


def read_json_lines(path: Path) -> Iterator[str]:
    """The lines of a JSON Lines file of any length."""
    with Path(path).open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    with Path(path).open(encoding=encoding, errors="replace") as lines:
        yield from lines


def refuse_lookalikes(text: str, where: str) -> None:
    """What a web page or a word processor leaves would make a name another one, unseen."""
    for each in re.findall(r"[^\0-\x7f]", text):
        if unicodedata.category(each) in _LOOKALIKES:
            raise Stereo3DError(f"{where} holds {describe(each)}. Delete it, or type it in ASCII.")


def describe(character: str) -> str:
    """Such as "U+2212 (minus sign)"."""
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'unnamed').lower()})"
