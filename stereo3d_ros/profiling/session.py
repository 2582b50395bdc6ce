"""Profile several back ends on one workload."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any, Protocol

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.profiling import results
from stereo3d_ros.profiling.machine import (
    describe_machine,
    library_versions,
    peak_memory_mb,
)
from stereo3d_ros.profiling.measure import SGBM, Measurement, Plan, measure_apart
from stereo3d_ros.profiling.rate import Trial, search_rates
from stereo3d_ros.profiling.results import Json
from stereo3d_ros.profiling.telemetry import Telemetry
from stereo3d_ros.profiling.trace import trace
from stereo3d_ros.profiling.workload import Workload

log = logging.getLogger(__name__)

MIN_TRIAL_PAIRS = 21  # one drop in fewer is already 5%


class NodeProbe(Protocol):
    """Starts the real node and times it from outside, as `ros.tools.probe.Probe` does."""

    def __init__(self, workload: Workload, options: dict[str, Any]) -> None: ...

    def __enter__(self) -> "NodeProbe": ...

    def __exit__(self, *_: object) -> None: ...

    @property
    def pid(self) -> int: ...

    def one_at_a_time(self, pairs: int, warmup: int = 0) -> Trial: ...

    def at_rate(self, rate: float, pairs: int) -> Trial: ...


@dataclass(frozen=True)
class Profile:
    figures: Json
    trace: dict[str, Any]


def profile(
    workload: Workload, name: str, plans: list[Plan], layers: int, live: type[NodeProbe] | None
) -> Profile:
    """Measure each plan in turn; with a `live` probe, each one that ran through the node too."""
    machine = describe_machine()
    with Telemetry() as telemetry:
        measurements: list[Measurement] = []
        for plan in plans:
            if plan.name == SGBM and all(each.error for each in measurements):
                break
            log.info("Measuring %s ...", plan.name)
            measurements.append(measure_apart(workload, plan))
        if all(each.error for each in measurements):
            raise Stereo3DError(" ".join(dict.fromkeys(str(each.error) for each in measurements)))
        through_node = [
            _through_node(live, workload, plan, measurement.name, telemetry)
            for plan, measurement in zip(plans, measurements, strict=True)
            if live and plan.name != SGBM and not measurement.error
        ]
    figures = {
        "format": results.FORMAT,
        "version": results.VERSION,
        "machine": machine | telemetry.facts,
        "libraries": library_versions(),
        "input": {
            "name": name,
            "pairs": len(workload.pairs),
            "width": workload.rig.width,
            "height": workload.rig.height,
            "encoding": workload.encoding,
            "read_ms": workload.read_seconds * 1000,
        },
        "runs": [results.describe_run(each, telemetry, layers) for each in measurements],
        "live": through_node,
    }
    return Profile(figures, trace(measurements, telemetry.samples))


def _through_node(
    kind: type[NodeProbe], workload: Workload, plan: Plan, name: str, telemetry: Telemetry
) -> Json:
    def attempt(rate: float) -> Trial:
        log.info("  sending %.1f pairs/s ...", rate)
        # At least a second's worth, so that a fast node's queues cannot hide an overload.
        return probe.at_rate(rate, max(plan.runs, MIN_TRIAL_PAIRS, math.ceil(rate)))

    log.info("Starting the node with %s ...", name)
    try:
        with kind(workload, plan.options) as probe:
            light = probe.one_at_a_time(plan.runs, plan.warmup)
            start = time.perf_counter()
            trials = search_rates(attempt, light.rate)
            return {
                "name": name,
                **results.describe_trials(light, trials),
                "peak_memory_mb": peak_memory_mb(probe.pid),
                "readings": telemetry.between(start, time.perf_counter()),
            }
    except Stereo3DError as error:  # what was measured so far is still worth having
        return {"name": f"{name} through the node", "error": str(error)}
