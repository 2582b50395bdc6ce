"""Statuses in the form of REP-107."""

from collections.abc import Mapping

from stereo3d_ros.messages.result import Result, header
from stereo3d_ros.ros.conversion import Fields

OK, WARN, ERROR = 0, 1, 2


def status(
    name: str, level: int, message: str, values: Mapping[str, object], hardware_id: str = ""
) -> Fields:
    """A diagnostic_msgs/DiagnosticStatus."""
    return {
        "name": name,
        "level": level,
        "message": message,
        "hardware_id": hardware_id,
        "values": [{"key": key, "value": value} for key, value in values.items()],
    }


def sight(result: Result) -> Fields:
    """Whether an empty result with this stamp means that nothing is there."""
    if result.scene.blind:
        return cannot_see(result.stamp_ns, result.scene.blind)
    return {"header": header(result.stamp_ns), "status": [status("sight", OK, "seeing", {})]}


def cannot_see(stamp_ns: int, reason: str) -> Fields:
    return {"header": header(stamp_ns), "status": [status("sight", ERROR, reason, {})]}
