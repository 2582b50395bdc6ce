"""Warm up and time one pipeline, in a process of its own so that the memory is its own."""

import gc
import itertools
import logging
import multiprocessing
import signal
import sys
import time
from contextlib import closing
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import GeometryError
from stereo3d_ros.profiling.machine import peak_memory_mb
from stereo3d_ros.profiling.pipelines import DetectorPipeline, SgbmPipeline
from stereo3d_ros.profiling.timeline import Span
from stereo3d_ros.profiling.workload import Workload

SGBM = "sgbm"


@dataclass(frozen=True)
class Plan:
    options: dict[str, Any]  # the Detector's arguments; `backend` may also be SGBM
    runs: int
    warmup: int
    layers: bool = True

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.options["backend"], self.options.get("precision"))))


@dataclass(frozen=True)
class Measurement:
    name: str
    facts: dict[str, str] = field(default_factory=dict)
    frames: list[list[Span]] = field(default_factory=list)  # each the total, then its stages
    startup: float = 0.0  # s to open the back end and finish the first pair
    memory_mb: float | None = None
    layers: dict[str, float] = field(default_factory=dict)  # s
    error: str | None = None

    @property
    def window(self) -> tuple[float, float]:
        return self.frames[0][0].start, self.frames[-1][0].end


def measure(workload: Workload, plan: Plan) -> Measurement:
    """In this process."""
    start = time.perf_counter()
    kind: type[SgbmPipeline | DetectorPipeline]
    kind = SgbmPipeline if plan.options["backend"] == SGBM else DetectorPipeline
    with closing(kind(workload, plan.options)) as pipeline:
        order = workload.order()
        pipeline.step(next(order))
        startup = time.perf_counter() - start
        for index in itertools.islice(order, plan.warmup):
            pipeline.step(index)
        gc.collect()
        frames = [pipeline.step(index) for index in itertools.islice(order, plan.runs)]
        memory = peak_memory_mb()  # before the layers' profile opens a second session
        layers = pipeline.layer_times() if plan.layers else {}
        facts = pipeline.facts()
    name = plan.name.replace("auto", facts["backend"])
    return Measurement(name, facts, frames, startup, memory, layers)


def measure_apart(workload: Workload, plan: Plan) -> Measurement:
    """In a new process. One that cannot run, or crashes, gives a Measurement with an `error`."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_serve, args=(theirs,))
    child.start()
    theirs.close()
    try:
        ours.send((workload, plan))
        return ours.recv()
    except (EOFError, ConnectionError):
        child.join()
        cure = "`stereo3d verify` checks each back end."
        return Measurement(plan.name, error=f"It crashed with exit code {child.exitcode}. {cure}")
    except KeyboardInterrupt:
        child.terminate()
        raise
    finally:
        child.join(timeout=30)
        child.kill()
        ours.close()


def _serve(connection: Connection) -> None:
    # Ctrl-C is the parent's to report. It then ends this process, which ends any engine build.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    logging.basicConfig(format="  %(message)s")
    logging.getLogger("stereo3d_ros.backends").setLevel(logging.INFO)
    workload, plan = connection.recv()
    try:
        connection.send(measure(workload, plan))
    except (Stereo3DError, GeometryError) as error:
        connection.send(Measurement(plan.name, error=str(error)))
