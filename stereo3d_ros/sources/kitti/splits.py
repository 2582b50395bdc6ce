"""Splits: lists of frame names, such as ImageSets/val.txt."""

import logging
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text import read_rows

_log = logging.getLogger(__name__)
_SUFFIX = re.compile(r"\.(png|jpe?g|txt|bin|0+)$", re.IGNORECASE)
_HEADING = re.compile(r"(frame|image|file|sample|id|name|index|split)s?(_?(id|name)s?)?:?", re.I)
_REFORMATTED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}|\d+,00?|\d[.,]\d+E\+\d+")  # 1234, 7.0, or rounded


def find_split(root: Path, split: str | Path) -> Path:
    """The file for a split: a path, or a name in the ImageSets folder in or beside `root`."""
    if Path(split).is_file():
        return Path(split)
    root = Path(root).absolute()
    folders = [base / "ImageSets" for base in (root, root.parent)]
    known = [path for folder in folders for path in sorted(folder.glob("*.[tT][xX][tT]"))]
    for path in known:
        if str(split).lower() in (path.stem.lower(), path.name.lower()):
            return path
    choices = f"one of {', '.join(path.stem for path in known)}, or " if known else ""
    raise Stereo3DError(f"{root} has no split '{split}'. Give {choices}a file of frame names.")


def read_split(path: Path) -> list[str]:
    """Frame names in the file's order, each once. Numbers get back the zeros of `000007`."""
    names = [_SUFFIX.sub("", re.split(r"[/\\]", word)[-1]) for word in _words(path)]
    unique = list(dict.fromkeys(name.zfill(6) if name.isdigit() else name for name in names))
    if not unique:
        raise Stereo3DError(f"{path} names no frames. Put one name on each line, such as 000007.")
    if len(unique) < len(names):
        _log.warning("%s repeats %d frames; each is used once.", path, len(names) - len(unique))
    return unique


def _words(path: Path) -> Iterator[str]:
    """Every word is a name. Under a header such as `frame,remark`, only the first column is."""
    rows = read_rows(path)
    above = takewhile(lambda row: not re.search(r"\d", "".join(row.fields)), rows)
    headers = [row for row in above if any(map(_HEADING.fullmatch, row.fields))]
    header = headers[-1] if headers else None
    for line, fields in rows[rows.index(header) + 1 :] if header else rows:
        where = f"{path}, line {line}"
        words = [word for field in fields for word in field.split(",")]
        cells = words if header and len(words) == len(header.fields) else fields
        if cell := next(filter(_REFORMATTED.fullmatch, cells[:1] if header else cells), None):
            raise Stereo3DError(
                f"{where}: '{cell}' may be a number that a spreadsheet reformatted. "
                "Put one name on each line, as its image spells it."
            )
        if header and (len(words) > len(header.fields) or not _HEADING.fullmatch(header.fields[0])):
            raise Stereo3DError(
                f"{where}: cannot tell which column under line {header.line} names the frames. "
                "Put one name on each line, and a # before a title."
            )
        for word in words[:1] if header else filter(None, words):
            if word.startswith(("`", "#")) or not re.search(r"\w", word):
                raise Stereo3DError(f"{where}: {word[:40]!r} is not a frame's name. Correct it.")
            yield word
