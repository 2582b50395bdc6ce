"""A trace in Chrome's JSON event format, which Perfetto opens."""

from typing import Any

from stereo3d_ros.profiling.measure import Measurement
from stereo3d_ros.profiling.results import VERSION
from stereo3d_ros.profiling.telemetry import TelemetrySample


def trace(measurements: list[Measurement], samples: list[TelemetrySample]) -> dict[str, Any]:
    """One process track for each measurement, and a counter for each GPU reading."""
    measured = [each for each in measurements if each.frames]
    zero = min(each.window[0] for each in measured)

    def microseconds(time: float) -> int:
        return round((time - zero) * 1e6)

    events: list[dict[str, Any]] = []
    for pid, measurement in enumerate(measured, 1):
        track = {"pid": pid, "tid": pid}
        events.append(
            track | {"ph": "M", "name": "process_name", "args": {"name": measurement.name}}
        )
        for total, *stages in measurement.frames:
            # Perfetto drops slices that partly overlap, so each is kept after the one before.
            free, end = microseconds(total.start), microseconds(total.end)
            events.append(track | {"ph": "X", "name": "pair", "ts": free, "dur": end - free})
            for stage in stages:
                start = min(max(microseconds(stage.start), free), end)
                free = min(max(microseconds(stage.end), start), end)
                events.append(
                    track | {"ph": "X", "name": stage.name, "ts": start, "dur": free - start}
                )
    events += [
        {"pid": 0, "ph": "C", "name": name, "ts": microseconds(time), "args": {"value": value}}
        for time, readings in samples
        if time >= zero
        for name, value in readings.items()
    ]
    return {"traceEvents": events, "displayTimeUnit": "ms", "metadata": {"stereo3d": VERSION}}
