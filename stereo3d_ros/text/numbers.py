"""Numbers with a decimal point or a decimal comma. A thousands mark is never guessed at."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text.decoding import describe

DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or one for thousands
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:[,']\d{3})+\.\d+|(?:[.']\d{3})+,\d+)")


def parse_number(value: object, where: str) -> float:
    """One finite number. `where` starts the error message."""
    text = str(value).strip()
    if "," in text and AMBIGUOUS.fullmatch(text):
        raise ambiguous(text, where)
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if math.isfinite(number):
        return number
    cure = "Correct it."
    if GROUPED.fullmatch(text):
        cure = "Write it without thousands marks."
    elif foreign := re.search(r"[^\0-\x7f]", text):
        cure = f"It holds {describe(foreign[0])}: type it in ASCII."
    raise Stereo3DError(f"{where}: {text[:40]!r} is not a finite number. {cure}")


def parse_numbers(values: Sequence[object], where: str) -> NDArray[np.float64]:
    """(N,) numbers from N fields."""
    return np.array([parse_number(value, where) for value in values], dtype=np.float64)


def ambiguous(text: str, where: str) -> Stereo3DError:
    """The error for a number that `AMBIGUOUS` matches."""
    return Stereo3DError(
        f"{where}: '{text}' could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. "
        "Write the file's numbers with decimal points, and with no thousands marks."
    )
