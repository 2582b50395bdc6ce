"""CDR serialisation of messages that are written as plain dicts, for rclpy and for bags alike.

A dict has the message's field names, and what it leaves out keeps its default. A nested message
that holds only numbers of one type, such as a Pose or a Time, may instead be a flat list of them
in the fields' order. A sequence of such messages may be an (N, numbers) array.

rosbags writes CDR too, from objects. For one pair's messages that took 5 to 7 ms of CPU time
against 0.7 ms here, and rclpy's objects 4 to 9 ms (benchmarks/encoding.py).
"""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from stereo3d_ros.messages.types import typestore

Fields = dict[str, Any]
_Write = Callable[[bytearray, Any], None]
_Kind = tuple[Nodetype, Any]  # rosbags' description of a field

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_COUNT = struct.Struct("<I")
_WIDEST = 8
_PADDING = [bytes(size) for size in range(_WIDEST)]
_CODES = {
    **{"bool": "?", "byte": "B", "char": "B", "float32": "f", "float64": "d"},
    **{"int8": "b", "int16": "h", "int32": "i", "int64": "q"},
    **{"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"},
}
_DEFAULTS = {("geometry_msgs/msg/Quaternion", "w"): 1.0}  # rosbags keeps none; the rest are zero


def serialize(type_name: str, fields: Fields, ros1: bool = False) -> bytes:
    """`type_name` is "package/msg/Name". With `ros1`, the fields are those of Noetic's type."""
    body = bytearray()  # each number is aligned to its size, counted from here
    _message_writer(type_name, ros1)(body, fields)
    return _LITTLE_ENDIAN_CDR + body


@cache
def _message_writer(type_name: str, ros1: bool) -> _Write:
    plan_for = cache(lambda *given: _plan(type_name, given, ros1))
    codes = _number_codes((Nodetype.NAME, type_name), ros1)
    numbers = struct.Struct("<" + codes)
    size = numbers.size // len(codes) if codes else 1

    def write(out: bytearray, fields: Any) -> None:
        if type(fields) is not dict:
            out += _PADDING[-len(out) % size]
            out += numbers.pack(*fields)
            return
        for name, step in plan_for(*fields):
            if name is None:
                out += step[len(out) % _WIDEST]
            else:
                step(out, fields[name])

    return write


def _plan(type_name: str, given: tuple[str, ...], ros1: bool) -> list[tuple[str | None, Any]]:
    """A writer for each given field. For each run of others, its bytes at every alignment."""
    kinds = dict(typestore(ros1).fielddefs[type_name][1])
    if unknown := set(given) - kinds.keys():
        raise KeyError(f"{type_name} has no field {sorted(unknown)}")
    plan: list[tuple[str | None, Any]] = []
    for name, kind in kinds.items():
        writer = _field_writer(kind, ros1)
        if name in given:
            plan.append((name, writer))
            continue
        if not plan or plan[-1][0] is not None:
            plan.append((None, [b""] * _WIDEST))
        runs = plan[-1][1]
        for offset in range(_WIDEST):
            out = bytearray(offset) + runs[offset]
            writer(out, _DEFAULTS.get((type_name, name), _zero(kind)))
            runs[offset] = bytes(out[offset:])
    return plan


def _number_codes(kind: _Kind, ros1: bool) -> str:
    """struct's codes for a number, or a message of numbers of one type but for sign; else ""."""
    node, detail = kind
    if node is not Nodetype.NAME:
        return _CODES.get(detail[0], "") if node is Nodetype.BASE else ""
    codes = [_number_codes(each, ros1) for _, each in typestore(ros1).fielddefs[detail][1]]
    joined = "".join(codes)
    return joined if all(codes) and len(set(joined.lower())) == 1 else ""


def _zero(kind: _Kind) -> Any:
    node, detail = kind
    if node is Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    if node is Nodetype.ARRAY:
        return [_zero(detail[0])] * detail[1]
    return {} if node is Nodetype.NAME else []


def _field_writer(kind: _Kind, ros1: bool) -> _Write:
    node, detail = kind
    if node is Nodetype.NAME:
        return _message_writer(detail, ros1)
    if node is Nodetype.BASE:
        return _write_text if detail[0] == "string" else _number_writer(_CODES[detail[0]])
    item = detail[0]
    one, code = _field_writer(item, ros1), _number_codes(item, ros1)[:1]
    dtype = np.dtype("<" + code) if code else None
    of_numbers, counted = bool(code) and item[0] is Nodetype.BASE, node is Nodetype.SEQUENCE

    def write_many(out: bytearray, values: Any) -> None:
        if of_numbers:
            is_bytes = isinstance(values, bytes | bytearray | memoryview)
            values = (np.frombuffer if is_bytes else np.asarray)(values, dtype).ravel()
        if counted:
            out += _PADDING[-len(out) % 4] + _COUNT.pack(len(values))
        if dtype is not None and type(values) is np.ndarray and len(values):
            out += _PADDING[-len(out) % dtype.itemsize]
            out += np.ascontiguousarray(values, dtype).data
        else:
            for value in values:
                one(out, value)

    return write_many


def _number_writer(code: str) -> _Write:
    number = struct.Struct("<" + code)
    pack, size = number.pack, number.size

    def write(out: bytearray, value: Any) -> None:
        out += _PADDING[-len(out) % size] + pack(value)

    return write


def _write_text(out: bytearray, value: Any) -> None:
    text = str(value).encode(errors="replace") + b"\0"
    out += _PADDING[-len(out) % 4] + _COUNT.pack(len(text)) + text
