"""Statuses in the form of REP-107."""

from collections.abc import Collection, Mapping

from stereo3d_ros.camera.problems import ERROR, OK, Problem
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, header

# Subjects of problems that the node has made up for, so that its outputs are sound.
_HARMLESS = {"frame"}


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


def summary(
    name: str,
    problems: Collection[Problem],
    otherwise: str,
    values: Mapping[str, object],
    hardware_id: str = "",
) -> Fields:
    """A status with the level of the worst problem, and the text of each."""
    worst_first = sorted(problems, key=lambda problem: -problem.level)
    level = worst_first[0].level if worst_first else OK
    text = " | ".join(problem.text for problem in worst_first)
    return status(name, level, text or otherwise, values, hardware_id)


def sight(context: MessageContext) -> Fields:
    """How far the results with this stamp can be trusted. Each problem's subject is a key."""
    if context.scene.blind:
        return cannot_see(context.stamp_ns, context.scene.blind)
    problems = {k: each for k, each in context.result.problems.items() if k not in _HARMLESS}
    values = {subject: problem.text for subject, problem in problems.items()}
    entry = summary("sight", problems.values(), "seeing", values)
    return {"header": header(context.stamp_ns), "status": [entry]}


def cannot_see(stamp_ns: int, reason: str) -> Fields:
    entry = status("sight", ERROR, reason, {"sight": reason})
    return {"header": header(stamp_ns), "status": [entry]}
