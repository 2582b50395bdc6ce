"""Rows, fields and numbers, however they are set apart and spelled."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text.decoding import read_text

_COMMENT = re.compile(r"(?:^|\s)(?:#|//).*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(,\d+)?")
_DECIMAL_POINT = re.compile(r"[+-]?\d*\.\d+(?:[eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_NUMERIC_WITH_COMMA = re.compile(r"[+-]?[\d.]*(?:,[\d.]+){1,2}(?:[eE][+-]?\d+)?")


class Row(NamedTuple):
    """One line of a table that is neither blank nor a comment."""

    line: int
    fields: list[str]


def read_rows(path: Path) -> list[Row]:
    """Read a table whose fields are set apart by spaces, tabs, commas or semicolons."""
    return split_rows(read_text(path))


def split_rows(text: str) -> list[Row]:
    """Split a table into fields. Where it shows decimal commas, they become points."""
    if "#" in text or "//" in text:
        text = "\n".join(_COMMENT.sub("", line) for line in text.split("\n"))
    split = _split_fields if any(mark in text for mark in ',;"') else str.split
    rows = [Row(n, fields) for n, line in enumerate(text.split("\n"), 1) if (fields := split(line))]
    if "," in text and any(_shows_decimal_comma(f) for row in rows for f in row.fields):
        pointed = (f for row in rows for f in row.fields if _DECIMAL_POINT.fullmatch(f))
        points_group = all(map(_GROUPED_BY_POINTS.fullmatch, pointed))
        for row in rows:
            row.fields[:] = [_with_decimal_point(field, points_group) for field in row.fields]
    return rows


def _with_decimal_point(field: str, points_group: bool) -> str:
    if _DECIMAL_COMMA.fullmatch(field) or (points_group and _GROUPED_BY_POINTS.fullmatch(field)):
        return field.replace(".", "").replace(",", ".")
    return field


def _split_fields(line: str) -> list[str]:
    fields = []
    if '"' in line:
        delimiter = next((mark for mark in ";\t," if mark in re.sub('".*?"', "", line)), " ")
        cells = next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
        return [word for cell in cells for word in cell.split()]
    words = [word for word in line.replace(";", " ").split() if word != ","]
    for word in words:
        word = word.strip(",")
        # Between other separators, a comma inside a number belongs to the number.
        if (len(words) > 1 or ";" in line) and _NUMERIC_WITH_COMMA.fullmatch(word):
            fields.append(word)
        else:
            fields.extend(part for part in word.split(",") if part)
    return fields


def _shows_decimal_comma(field: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(field)) and not _GROUPED.fullmatch(field)


def parse_number(value: object, where: str) -> float:
    """Read one finite number, however it is spelled. `where` starts the error message."""
    text = unicodedata.normalize("NFKC", str(value)).strip()
    if grouped := _GROUPED.fullmatch(text):
        if grouped[1] is None and text.count(",") == 1:
            raise Stereo3DError(
                f"{where}: '{text}' could be {text.replace(',', '.')} or "
                f"{text.replace(',', '')}. Write it without the comma."
            )
        text = text.replace(",", "")
    elif "," in text:
        text = _with_decimal_point(text, points_group=True)
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+$)", "e", text.replace("'", ""))  # Fortran's 1.5D+02
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise Stereo3DError(f"{where}: {str(value)[:40]!r} is not a finite number. Correct it.")
    return number


def parse_numbers(values: Sequence[object], where: str) -> NDArray[np.float64]:
    """(N,) numbers from N fields."""
    return np.array([parse_number(value, where) for value in values], dtype=np.float64)


def parse_table(rows: Sequence[Row], path: Path) -> NDArray[np.float64]:
    """(N, M) numbers from N rows of M fields each."""
    try:
        table = np.array([row.fields for row in rows], dtype=np.float64)
        if np.isfinite(table).all():
            return table
    except ValueError:
        pass
    return np.array([parse_numbers(row.fields, f"{path}, line {row.line}") for row in rows])


def is_number(field: str) -> bool:
    """Whether `parse_number` takes this field."""
    try:
        parse_number(field, "")
    except Stereo3DError:
        return False
    return True


def without_header(rows: list[Row]) -> list[Row]:
    """Drop a first row that names the columns, as a spreadsheet adds."""
    if len(rows) > 1 and len(rows[0].fields) >= len(rows[1].fields):
        return rows if any(map(is_number, rows[0].fields)) else rows[1:]
    return rows


def read_keyed(path: Path) -> dict[str, list[str]]:
    """Read lines of `key: values`, `key=values` or `key values`. Keys are put in lower case."""
    text = re.sub(r"(?m)^([ \t]*\w+)[ \t]*[:=]", r"\1 ", read_text(path))
    entries: dict[str, list[str]] = {}
    for line, (key, *values) in split_rows(re.sub(r"[\[\]]", " ", text)):
        if entries.setdefault(key.lower(), values) != values:
            raise Stereo3DError(f"{path}, line {line}: {key} is given twice. Keep one.")
    return entries
