"""Measurements -> the plain data that is printed and stored as JSON."""

from typing import Any

from stereo3d_ros.backends.cores import runs_on_cpu
from stereo3d_ros.profiling.measure import Measurement
from stereo3d_ros.profiling.pipelines import GPU_STAGES
from stereo3d_ros.profiling.rate import Trial, best_trial
from stereo3d_ros.profiling.statistics import summarise
from stereo3d_ros.profiling.telemetry import Telemetry

FORMAT, VERSION = "stereo3d-profile", 1
STAGES = "decode rectify launch upload network matching download ground boxes occupancy"
PERCEPTION = STAGES.split()[1:]  # from decoded images to boxes and points, as SGBM's time is
ORDER = [*STAGES.split(), "tracking", "messages"]

Json = dict[str, Any]


def describe_run(measurement: Measurement, telemetry: Telemetry, slowest: int) -> Json:
    """Times are in milliseconds."""
    if measurement.error:
        return {"name": measurement.name, "error": measurement.error}
    frames: list[dict[str, float]] = []
    for spans in measurement.frames:
        frames.append({})
        for span in spans:
            frames[-1][span.name] = frames[-1].get(span.name, 0.0) + span.seconds
    seen = set().union(*frames)
    names = [name for name in ORDER if name in seen] + sorted(seen - {*ORDER, "total"})
    start, end = measurement.window
    all_layers = sum(measurement.layers.values())
    layers = sorted(measurement.layers.items(), key=lambda layer: -layer[1])[:slowest]
    return {
        "name": measurement.name,
        **measurement.facts,
        "pairs": len(frames),
        "stages": {
            name: summarise([frame.get(name, 0.0) for frame in frames])
            for name in (*names, "total")
        },
        "perception": summarise([sum(each.get(n, 0.0) for n in PERCEPTION) for each in frames]),
        **(_sides(frames, measurement.facts["backend"]) if "network" in seen else {}),
        "pairs_per_second": len(frames) / (end - start),
        "startup_ms": measurement.startup * 1000,
        "peak_memory_mb": measurement.memory_mb,
        "slowest_layers": [
            {"name": name, "ms": seconds * 1000, "share": seconds / all_layers}
            for name, seconds in layers
            if seconds > 0
        ],
        "readings": telemetry.between(start, end),
    }


def _sides(frames: list[dict[str, float]], backend: str) -> Json:
    """The host's time and the device's. The node overlaps them, so the longer bounds its rate."""
    devices = [sum(frame.get(name, 0.0) for name in GPU_STAGES) for frame in frames]
    hosts = [frame["total"] - device for frame, device in zip(frames, devices, strict=True)]
    return {
        "sides": {"host": summarise(hosts), "device": summarise(devices)},
        "bound_by": "host" if sum(hosts) > sum(devices) else "device",
        "device_is_cpu": runs_on_cpu(backend),
    }


def describe_trials(light: Trial, trials: list[Trial]) -> Json:
    """`light` is the trial of one pair at a time; `trials` are the search for the highest rate."""
    best = best_trial(trials)
    return {
        "latency": summarise(light.latencies),
        "highest_rate": None if best is None else best.rate,
        "limited_by_sender": best is not None and best.sender_lagged,
        "trials": [
            {
                "rate": each.rate,
                "sent": each.sent,
                "drops": each.drops,
                "latency": summarise(each.latencies) if each.latencies else None,
            }
            for each in sorted(trials, key=lambda each: each.rate)
        ],
    }
