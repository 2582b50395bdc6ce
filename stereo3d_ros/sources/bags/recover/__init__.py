"""Read what a bag still holds when its index is missing or damaged, as after a power loss.

rosbags refuses such files. Each module here walks one format from its start and yields every whole
message in file order, without changing the file.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

from stereo3d_ros.sources.bags.recover import mcap, ros1, sqlite
from stereo3d_ros.sources.bags.recover.streams import RawMessage

SCANNERS: dict[str, Callable[[Path], Iterator[RawMessage]]] = {
    "mcap": mcap.scan,
    "ros1": ros1.scan,
    "sqlite3": sqlite.scan,
}
