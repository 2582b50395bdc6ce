"""Lists of frame names, such as ImageSets/val.txt."""

import logging
import re
from itertools import dropwhile, takewhile
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text import read_rows

_log = logging.getLogger(__name__)
_SUFFIX = re.compile(r"\.(png|jpe?g|txt|bin|0+)$", re.IGNORECASE)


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
    rows = [
        [_SUFFIX.sub("", re.split(r"[/\\]", word)[-1]) for word in r.fields]
        for r in read_rows(path)
    ]
    if any(row[0].isdigit() for row in rows):  # so words above and beside the numbers are remarks
        rows = list(dropwhile(lambda row: not row[0].isdigit(), rows))
        rows = [row[:1] + list(takewhile(str.isdigit, row[1:])) for row in rows]
    names = [name for row in rows for name in row]
    unique = list(dict.fromkeys(name.zfill(6) if name.isdigit() else name for name in names))
    if not unique:
        raise Stereo3DError(f"{path} names no frames. Put one name on each line, such as 000007.")
    if len(unique) < len(names):
        _log.warning("%s repeats %d frames; each is used once.", path, len(names) - len(unique))
    return unique
