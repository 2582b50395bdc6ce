"""Points out of sensor_msgs/PointCloud2, whoever published it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats

LIDAR_NAMES = r"lidar|velo|ouster|livox|hesai"  # what their topics look like, in lower case

_FLOAT_TYPES = {7: "f4", 8: "f8"}  # of sensor_msgs/PointField
_TIME_TYPES = {6: "u4", **_FLOAT_TYPES}
_TIME_NAMES = "t", "time", "timestamp", "time_stamp", "offset_time"
_LONGEST_SWEEP = 0.25  # seconds


def points_of(cloud: Any) -> Floats:
    """(N, 3) in the cloud's own frame, with any padding and byte order."""
    if not cloud.height * cloud.width:
        return np.empty((0, 3))
    try:
        columns = [_column(cloud, name, _FLOAT_TYPES) for name in "xyz"]
    except (KeyError, ValueError, TypeError) as error:
        raise Stereo3DError(
            f"A point cloud in {cloud.header.frame_id} is cut short, or has no floating-point x, "
            "y and z. Choose another topic."
        ) from error
    if not cloud.point_step:
        return np.empty((0, 3))
    return np.stack(columns, axis=-1).reshape(-1, 3).astype(np.float64)


def delay_of(cloud: Any, among: NDArray[np.bool_]) -> float:
    """Seconds from the stamp to when the points `among` (N,) were taken, or 0 if it does not say.

    Drivers count in seconds or nanoseconds, from the stamp or from the epoch.
    """
    for name in _TIME_NAMES:
        try:
            time = float(np.median(_column(cloud, name, _TIME_TYPES).ravel()[among]))
        except (KeyError, ValueError, TypeError):
            continue
        stamp = stamp_of(cloud) / 1e9
        for delay in (time, time - stamp, time / 1e9 - stamp, time / 1e9):
            if abs(delay) < _LONGEST_SWEEP:
                return delay
    return 0.0


def _column(cloud: Any, name: str, types: dict[int, str]) -> NDArray[Any]:
    field = {field.name.lower(): field for field in cloud.fields}[name]
    kind = (">" if cloud.is_bigendian else "<") + types[field.datatype]
    strides = (max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step)
    return np.ndarray((cloud.height, cloud.width), kind, cloud.data, field.offset, strides)
