"""Delimited text: rows of fields between spaces, tabs, commas or semicolons."""

import csv
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text.decoding import read_text, refuse_lookalikes
from stereo3d_ros.text.numbers import AMBIGUOUS, DECIMAL_COMMA, GROUPED, ambiguous, parse_numbers

_log = logging.getLogger(__name__)
# Excel's first line, sep=;, counts as one. Its errors, such as #N/A and #DIV/0!, do not.
_COMMENT = re.compile(r"(?m)(?:^|[ \t])(?:#(?!N/A|[A-Z/0]+[!?])|//).*|\Asep=.$")
_NUMERIC = re.compile(r"\W*(?:\d[\W\de]*|nan|inf)", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?(?:(?:sub)?totals?|sum|average|mean):?(?: |$)", re.IGNORECASE)


class Row(NamedTuple):
    """One line that is neither blank nor a comment. An empty cell is an empty field."""

    line: int
    fields: list[str]


def read_rows(path: Path) -> list[Row]:
    """The rows of a file as they were typed, less a spreadsheet's totals."""
    rows = []
    for row in _split(read_text(path), path):
        if _SUMMARY.match(" ".join(row.fields[:2]).strip()):
            _log.warning("%s, line %d is a spreadsheet's total, and is left out.", path, row.line)
        else:
            rows.append(row)
    return rows


def read_table(path: Path) -> list[Row]:
    """The data rows of a table of numbers, with decimal points: no title, header or totals."""
    rows = _with_decimal_points(read_rows(path), path)
    rows = list(dropwhile(_is_header, rows)) or rows
    if _ends_with_sums(rows):
        _log.warning("%s, line %d sums the rows above, and is left out.", path, rows.pop().line)
    return rows


def read_keyed(path: Path) -> dict[str, list[str]]:
    """Lines of `key: values`, `key=values` or `key values`. Keys are put in lower case."""
    text = re.sub(r"(?m)^(?!sep=)([ \t]*\w+)[ \t]*[:=]", r"\1 ", read_text(path))
    entries: dict[str, list[str]] = {}
    for line, fields in _with_decimal_points(_split(re.sub(r"[\[\]]", " ", text), path), path):
        key, *values = filter(None, fields)
        if entries.setdefault(key.lower().rstrip(":"), values) != values:
            raise Stereo3DError(f"{path}, line {line}: {key} is given twice. Keep one.")
    return entries


def parse_table(rows: Sequence[Row], path: Path) -> NDArray[np.float64]:
    """(N, M) numbers from N rows of M fields each."""
    with suppress(ValueError):
        if np.isfinite(table := np.array([row.fields for row in rows], np.float64)).all():
            return table
    return np.array([parse_numbers(row.fields, f"{path}, line {row.line}") for row in rows])


def is_numeric(field: str) -> bool:
    """Whether a field was meant as a number, though it may not be a valid one."""
    return bool(_NUMERIC.fullmatch(field))


def _split(text: str, path: Path) -> list[Row]:
    if any(mark in text for mark in ("#", "//", "sep=")):
        text = _COMMENT.sub("", text)
    is_plain = text.isascii() and not any(mark in text for mark in ',;"')
    return [
        Row(number, fields)
        for number, line in enumerate(text.split("\n"), 1)
        if (fields := line.split() if is_plain else _fields(line, f"{path}, line {number}"))
    ]


def _fields(line: str, where: str) -> list[str]:
    refuse_lookalikes(line, where)
    line = re.sub(r'" +(?=[,;])', '"', line.replace("\t", " ").strip())
    bare = re.sub('"[^"]*"', "", line)
    with_comma = (word for word in bare.split() if "," in word)
    in_numbers = all(DECIMAL_COMMA.fullmatch(w) or GROUPED.fullmatch(w) for w in with_comma)
    delimiter = ";" if ";" in bare else " " if in_numbers else ","
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise Stereo3DError(f"{where} is not a row of a table: {error}. Correct it.") from error
    fields = [word.rstrip(",") for cell in cells for word in cell.split() or [""]]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _with_decimal_points(rows: list[Row], path: Path) -> list[Row]:
    """`1,100` is a decimal only beside one that can be nothing else. Then `1.500` is in doubt."""
    with_comma = (f for row in rows for f in row.fields if "," in f)
    if any(DECIMAL_COMMA.fullmatch(f) and not AMBIGUOUS.fullmatch(f) for f in with_comma):
        for line, fields in rows:
            if doubtful := next((f for f in fields if "." in f and AMBIGUOUS.fullmatch(f)), None):
                raise ambiguous(doubtful, f"{path}, line {line}, among decimal commas")
            fields[:] = [f.replace(",", ".") if DECIMAL_COMMA.fullmatch(f) else f for f in fields]
    return rows


def _is_header(row: Row) -> bool:
    """Words with no number, unless one repeats as n/a does. pandas counts its columns instead."""
    names = list(filter(None, row.fields))
    if any(map(is_numeric, names)):
        return len(names) > 2 and names == list(map(str, range(len(names))))
    return 2 * len(set(names)) > len(names)


def _ends_with_sums(rows: list[Row]) -> bool:
    """A total in any language: a name of its own, then the sums of the columns above."""
    if len(rows) < 3 or rows[-1].fields[0] in (row.fields[0] for row in rows[:-1]):
        return False
    width = sum(map(is_numeric, rows[-1].fields))
    with suppress(ValueError):
        *above, last = np.array([row.fields[-width:] for row in rows], np.float64)
        is_named = 2 < width < len(rows[-1].fields)
        return is_named and last.any() and np.allclose(np.sum(above, axis=0), last, atol=0.011)
    return False
