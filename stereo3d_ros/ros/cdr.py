"""Messages written as plain dicts (see `conversion`) -> bytes that rclpy publishes as they are.

Making rclpy's or rosbags' objects, for them to take apart again, was the node's largest cost
at 60 pairs a second. Layouts and defaults come from the installed types.
"""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from stereo3d_ros.ros.conversion import DTYPES, Fields, flat, message_class, split_kind

Writer = Callable[[bytearray, Any], None]

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_COUNT = struct.Struct("<I")
_WIDEST = 8
_PADDING = [bytes(size) for size in range(_WIDEST)]
_CODES = {name: np.dtype(dtype).char for name, dtype in DTYPES.items()} | {
    "int64": "q",
    "uint64": "Q",
    "boolean": "?",
    "octet": "B",
}


def serialize(type_name: str, fields: Fields) -> bytes:
    body = bytearray()  # each number is aligned to its size, counted from here
    _message_writer(type_name)(body, fields)
    return _LITTLE_ENDIAN_CDR + body


@cache
def _message_writer(type_name: str) -> Writer:
    plans: dict[tuple[str, ...], list[tuple[str | None, Any]]] = {}
    codes = _number_codes(type_name)
    numbers = struct.Struct("<" + codes)
    size = numbers.size // len(codes) if codes else 1

    def write(out: bytearray, fields: Any) -> None:
        if type(fields) is not dict:
            out += _PADDING[-len(out) % size]
            out += numbers.pack(*fields)
            return
        given = tuple(fields)
        if given not in plans:
            plans[given] = _plan(type_name, given)
        for name, step in plans[given]:
            if name is None:
                out += step[len(out) % _WIDEST]
            else:
                step(out, fields[name])

    return write


def _plan(type_name: str, given: tuple[str, ...]) -> list[tuple[str | None, Any]]:
    """A writer for each given field. For each run of others, its bytes at every alignment."""
    blank = message_class(type_name)()
    kinds = blank.get_fields_and_field_types()
    if unknown := set(given) - kinds.keys():
        raise KeyError(f"{type_name} has no field {sorted(unknown)}")
    plan: list[tuple[str | None, Any]] = []
    for name, kind in kinds.items():
        writer = _field_writer(kind)
        if name in given:
            plan.append((name, writer))
            continue
        if not plan or plan[-1][0] is not None:
            plan.append((None, [b""] * _WIDEST))
        runs = plan[-1][1]
        for offset in range(_WIDEST):
            out = bytearray(offset) + runs[offset]
            writer(out, _default(getattr(blank, name), kind))
            runs[offset] = bytes(out[offset:])
    return plan


def _number_codes(type_name: str) -> str:
    """struct's codes for a message that holds only numbers of one type, and otherwise ""."""
    codes = []
    for kind in message_class(type_name).get_fields_and_field_types().values():
        item, shape = split_kind(kind)
        codes.append(
            _number_codes(item) if "/" in item and shape == "one" else _CODES.get(kind, "")
        )
    joined = "".join(codes)
    return joined if all(codes) and len(set(joined)) == 1 else ""


def _default(value: Any, kind: str) -> Any:
    item, shape = split_kind(kind)
    if shape == "one" and "/" in item:
        return {}
    return value[0] if kind == "octet" else value


def _field_writer(kind: str) -> Writer:
    item, shape = split_kind(kind)
    one = _message_writer(item) if "/" in item else _plain_writer(item)
    if shape == "one":
        return one
    code = _number_codes(item)[:1] if "/" in item else _CODES[item] if item in DTYPES else ""
    dtype = np.dtype("<" + code) if code else None

    def write_many(out: bytearray, values: Any) -> None:
        if item in DTYPES:
            values = flat(values, dtype)
        if shape == "sequence":
            out += _PADDING[-len(out) % 4] + _COUNT.pack(len(values))
        if dtype is not None and type(values) is np.ndarray and len(values):
            out += _PADDING[-len(out) % dtype.itemsize]
            out += np.ascontiguousarray(values, dtype).data
        else:
            for value in values:
                one(out, value)

    return write_many


def _plain_writer(kind: str) -> Writer:
    if kind == "string":
        return _write_text
    number = struct.Struct("<" + _CODES[kind])
    pack, size = number.pack, number.size

    def write(out: bytearray, value: Any) -> None:
        out += _PADDING[-len(out) % size] + pack(value)

    return write


def _write_text(out: bytearray, value: Any) -> None:
    text = str(value).encode(errors="replace") + b"\0"
    out += _PADDING[-len(out) % 4] + _COUNT.pack(len(text)) + text
