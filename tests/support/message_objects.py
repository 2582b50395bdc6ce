"""Messages written as plain dicts -> rclpy's or rosbags' objects, for their own encoders.

A dict has the message's field names; what it leaves out keeps its default. Every number is cast to
its field's type here, since rclpy sends an int or a NumPy float32 in a float64 field corrupted.

A nested message that holds only numbers of one type, such as a Pose, may instead be a flat list of
them in the fields' order. A sequence of such messages may be an (N, numbers) array.
"""

import array
import importlib
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Fields = dict[str, Any]

DTYPES: dict[str, Any] = {
    **{name: np.dtype(name) for name in ("float32", "float64")},
    **{f"{u}int{bits}": np.dtype(f"{u}int{bits}") for u in ("", "u") for bits in (8, 16, 32, 64)},
    "float": np.dtype("float32"),
    "double": np.dtype("float64"),
    "byte": np.dtype("uint8"),
    "char": np.dtype("uint8"),
}


def _cast_for(kind: str) -> Callable[[Any], Any]:
    if kind in DTYPES:
        return float if DTYPES[kind].kind == "f" else int
    if kind == "octet":
        return lambda value: bytes([value])
    return bool if kind.startswith("bool") else str


@cache
def message_class(type_name: str) -> Any:
    """The generated class for "package/msg/Name" or "package/Name". Needs ROS."""
    package, *_, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def to_rclpy(type_name: str, fields: Fields) -> Any:
    return _fill(message_class(type_name)(), fields)


def _fill(message: Any, fields: Any) -> Any:
    casts = _rclpy_casts(message.__class__)
    if not isinstance(fields, dict):
        numbers = iter(fields)  # nested messages draw on the same iterator
        for name, cast in casts.items():
            if cast is None:
                _fill(getattr(message, name), numbers)
            else:
                setattr(message, name, cast(next(numbers)))
        return message
    for name, value in fields.items():
        cast = casts[name]
        if cast is None:  # a nested message, which the constructor has already made
            _fill(getattr(message, name), value)
        else:
            setattr(message, name, cast(value))
    return message


@cache
def _rclpy_casts(message_type: Any) -> dict[str, Callable[[Any], Any] | None]:
    fields = message_type.get_fields_and_field_types()
    return {name: _rclpy_cast(kind) for name, kind in fields.items()}


def split_kind(kind: str) -> tuple[str, str]:
    """rclpy's "double", "double[36]" or "sequence<double>" -> "double", and its shape."""
    item = re.split(r"[<>\[,]", kind.removeprefix("sequence<"))[0]
    if kind.startswith("sequence<"):
        return item, "sequence"
    return item, "array" if kind.endswith("]") else "one"


def _rclpy_cast(kind: str) -> Callable[[Any], Any] | None:
    item, shape = split_kind(kind)
    if shape == "one":
        return None if "/" in item else _cast_for(item)
    if "/" in item:
        return lambda values: [to_rclpy(item, value) for value in values]
    if item not in DTYPES:
        return lambda values: [_cast_for(item)(value) for value in values]
    dtype = DTYPES[item]
    if shape == "array":
        return lambda values: flat(values, dtype)

    def sequence(values: Any) -> Any:
        result = array.array(dtype.char)
        result.frombytes(flat(values, dtype).view(np.uint8).data)
        return result

    return sequence


def flat(values: Any, dtype: Any) -> Any:
    if isinstance(values, bytes | bytearray | memoryview):
        return np.frombuffer(values, dtype)
    return np.ascontiguousarray(values, dtype).reshape(-1)


def to_rosbags(typestore: Any, type_name: str, fields: Any) -> Any:
    """The same message for `typestore.serialize_cdr`. `type_name` is "package/msg/Name"."""
    definitions = typestore.fielddefs[type_name][1]
    if not isinstance(fields, dict):
        numbers = iter(fields)  # nested messages draw on the same iterator
        return typestore.types[type_name](
            *[
                _rosbags_value(
                    typestore, kind, numbers if kind[0].name == "NAME" else next(numbers)
                )
                for _, kind in definitions
            ]
        )
    unknown = fields.keys() - {name for name, _ in definitions}
    if unknown:
        raise KeyError(f"{type_name} has no field {sorted(unknown)}")
    if type_name == "geometry_msgs/msg/Quaternion":
        fields = {"w": 1.0, **fields}  # rosbags keeps no default values
    values = {name: _rosbags_value(typestore, kind, fields.get(name)) for name, kind in definitions}
    return typestore.types[type_name](**values)


def _rosbags_value(typestore: Any, kind: Any, value: Any) -> Any:
    node, detail = kind
    if node.name == "NAME":
        return to_rosbags(typestore, detail, {} if value is None else value)
    if node.name == "BASE":
        default = "" if detail[0] == "string" else 0
        return _cast_for(detail[0])(default if value is None else value)
    item, length = detail
    numeric = item[0].name == "BASE" and item[1][0] in DTYPES
    if value is None:
        value = [0 if numeric else None] * (length if node.name == "ARRAY" else 0)
    if numeric:
        return flat(value, DTYPES[item[1][0]])
    return [_rosbags_value(typestore, item, each) for each in value]
