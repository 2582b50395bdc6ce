"""KITTI's stamps and poses. The fixed frame has z up, and its origin where the drive starts."""

import calendar
import logging
import math
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, Mounting, rigid
from stereo3d_ros.text import Row, is_numeric, parse_table, read_table, read_text

_log = logging.getLogger(__name__)
_EARTH_RADIUS = 6378137.0
_EMPTY = "%s is empty, so it is not used."
_DATE = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[\sT,;]+(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?(?:Z|\+00:?00)?",
    re.I,
)


def read_timestamps(path: Path) -> list[int]:
    """Nanoseconds from lines such as 2011-09-26 13:08:24.967930880, which are taken as UTC."""
    stamps: list[int] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = line.partition("#")[0].strip(" \t\"',;")
        if not text or not (stamps or re.search(r"\d", text)):
            continue
        try:
            if not (match := _DATE.fullmatch(text)):
                raise ValueError
            moment = datetime(*map(int, match.groups()[:6]))  # type: ignore[arg-type]
        except ValueError:
            raise Stereo3DError(
                f"{path}, line {number}: {text[:40]!r} is not a time like 2011-09-26 13:08:24.96."
            ) from None
        fraction = int((match[7] or "")[:9].ljust(9, "0"))
        stamps.append(calendar.timegm(moment.timetuple()) * 10**9 + fraction)
    if not stamps:
        _log.warning(_EMPTY, path)
    return stamps


def read_times(path: Path) -> list[int]:
    """Nanoseconds from the odometry set's seconds since the start."""
    return [round(seconds * 1e9) for seconds in _table(path, 1)[:, 0].tolist()]


def read_oxts(paths: Sequence[Path]) -> Floats:
    """(N, 4, 4) poses of the IMU, east-north-up, from one file of N lines or N files of one."""
    from scipy.spatial.transform import Rotation  # slow to import, and most inputs have no poses

    tables = [_table(path, 6) for path in paths]
    for path, rows in zip(paths, tables, strict=True):
        if len(paths) > 1 and len(rows) != 1:  # each later frame would get another's pose
            raise Stereo3DError(
                f"{path} has {len(rows)} lines, and needs one. Copy it again, or remove its folder."
            )
    table = np.concatenate(tables)
    latitude, longitude = np.radians(table[:, :2].T)
    scale = _EARTH_RADIUS * np.cos(latitude[:1])  # Mercator, true to scale at the start
    north = np.log(np.tan(math.pi / 4 + latitude / 2))
    positions = np.column_stack([scale * longitude, scale * north, table[:, 2]])
    if not len(table):  # which older SciPy refuses
        return np.empty((0, 4, 4))
    rotations = Rotation.from_euler("xyz", table[:, 3:]).as_matrix()  # roll, pitch, yaw
    return np.array(list(map(rigid, rotations, positions - positions[:1])))


def read_odometry_poses(path: Path) -> Floats:
    """(N, 4, 4) poses of camera 0. The fixed frame's x is where that camera first looked."""
    upright = Mounting(0).ground_from_optical
    rows = _table(path, 12).reshape(-1, 3, 4)
    return np.array([upright @ rigid(row[:, :3], row[:, 3]) for row in rows])


def _table(path: Path, columns: int) -> Floats:
    """(N, columns): the first numbers of each line."""
    rows = read_table(path)
    if not rows:
        _log.warning(_EMPTY, path)
    widest = max((sum(map(is_numeric, fields)) for _, fields in rows), default=0)
    for line, fields in rows:
        # A value that is missing would move those after it into its column.
        if len(fields) < (needed := max(columns, widest)):
            raise Stereo3DError(f"{path}, line {line}: found {len(fields)} of {needed} numbers.")
    return parse_table([Row(n, fields[:columns]) for n, fields in rows], path).reshape(-1, columns)
