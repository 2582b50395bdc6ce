"""Decoding a bag's messages, by the standard definitions or by those that it holds."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from stereo3d_ros.messages.type_names import FFMPEG_TYPE, FOXGLOVE_VIDEO_TYPE, THEORA_TYPE
from stereo3d_ros.messages.types import typestore

# These are the same in every distribution, so a bag's own definition need not be parsed.
_STABLE_PACKAGES = ("sensor_msgs/", "std_msgs/", "tf2_msgs/", "geometry_msgs/")
# For bags from before Iron, which hold no definitions.
VIDEO_DEFINITIONS = {
    THEORA_TYPE: "std_msgs/Header header\nuint8[] data\nint32 b_o_s\nint32 e_o_s\n"
    "int64 granulepos\nint64 packetno",
    FFMPEG_TYPE: "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\n"
    "uint64 pts\nuint8 flags\nbool is_bigendian\nuint8[] data",
    FOXGLOVE_VIDEO_TYPE: "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\n"
    "string format",
}


class Channel(NamedTuple):
    """What a bag says about one topic."""

    topic: str
    type: str  # "package/msg/Name"
    encoding: str  # "cdr" or "ros1"
    definition: str = ""


def full_type_name(name: str) -> str:
    """ROS 1's "package/Name" -> "package/msg/Name"."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


@cache
def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """The function that turns this channel's bytes into a message."""
    ros1 = channel.encoding == "ros1"
    store = typestore(ros1)
    stable = channel.type.startswith(_STABLE_PACKAGES) and channel.type in store.fielddefs
    if channel.definition.strip() and not stable:
        store = get_typestore(Stores.EMPTY)
        store.register(_parse(channel.definition, channel.type))
    elif channel.type in VIDEO_DEFINITIONS and not ros1:
        store = get_typestore(Stores.ROS2_HUMBLE)
        store.register(_parse(VIDEO_DEFINITIONS[channel.type], channel.type))
    if channel.type not in store.fielddefs or channel.encoding not in ("cdr", "ros1"):
        raise LookupError(channel.type)
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return lambda data: deserialize(memoryview(data), channel.type)  # a view saves a copy


def _parse(definition: str, name: str) -> dict[str, Any]:
    if not re.search(r"^\s*module \w+\s*\{", definition, re.MULTILINE):
        return get_types_from_msg(definition, name)
    parts = re.split(r"^=+\nIDL: .*\n", definition, flags=re.MULTILINE)
    return {k: v for part in parts if part.strip() for k, v in get_types_from_idl(part).items()}
