"""The work that is timed: all that the node does for a pair, or SGBM's share of it."""

from types import SimpleNamespace
from typing import Any, Protocol

import cv2

from stereo3d_ros.backends import Arrays, Backend, BackendAdapter
from stereo3d_ros.backends.cores import describe_cpu, usable_cores
from stereo3d_ros.camera.images import Pixels, decode_pair
from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.messages import TOPICS, Result
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.tracking import Tracker
from stereo3d_ros.profiling.timeline import Span, Timeline
from stereo3d_ros.profiling.workload import Workload

FRAME_NS = 100_000_000
LAYER_RUNS = 10
GPU_STAGES = ("upload", "network", "download")


class Pipeline(Protocol):
    def facts(self) -> dict[str, str]: ...

    def step(self, index: int) -> list[Span]:
        """Process that pair. The first span is the whole; the rest are its stages, in order."""

    def layer_times(self) -> dict[str, float]: ...

    def close(self) -> None: ...


class DetectorPipeline:
    def __init__(self, workload: Workload, options: dict[str, Any]) -> None:
        self._workload, self._timeline = workload, Timeline()
        self._detector = Detector(**options)
        self._backend = BackendAdapter(self._detector.backend)
        self._detector.backend = _Watched(self._backend, self._timeline)
        self._tracker, self._stamp_ns = Tracker(), 0
        self._blind: str | None = None

    def facts(self) -> dict[str, str]:
        backend = self._backend
        facts = {"model": backend.spec.name, "backend": backend.name, "device": backend.device}
        facts["precision"] = backend.precision or "as exported"
        if notice := backend.notice:
            facts["notice"] = notice
        return facts | ({"blind": self._blind} if self._blind else {})

    def step(self, index: int) -> list[Span]:
        span, workload = self._timeline.span, self._workload
        self._stamp_ns += FRAME_NS
        with span("total"):
            with span("decode"):
                left, right = _decode(workload, index)
            with span("detector"):
                scene = self._detector(left, right, workload.rig)
            with span("occupancy"):
                scene.occupancy.points()
            with span("tracking"):
                tracks = self._tracker.update(scene, self._stamp_ns, workload.poses[index])
            with span("messages"):
                result = Result(scene, self._stamp_ns, "camera", tracks)
                for topic in TOPICS.values():
                    if not topic.dear:
                        topic.build(result)
        self._blind = self._blind or scene.blind
        decode, *runs, detector, occupancy, tracking, messages, total = self._timeline.take()
        inside = _inside_detector(detector, runs, scene.timings, self._gpu_times())
        return [total, decode, *inside, occupancy, tracking, messages]

    def _gpu_times(self) -> dict[str, float]:
        timings = self._backend.timings or {}
        return {stage: timings[stage] for stage in GPU_STAGES if stage in timings}

    def layer_times(self) -> dict[str, float]:
        inputs = self._detector.graph_inputs(*_decode(self._workload, 0), self._workload.rig)
        return self._backend.layer_times(inputs, LAYER_RUNS)

    def close(self) -> None:
        self._detector.close()


class SgbmPipeline:
    def __init__(self, workload: Workload, options: dict[str, Any]) -> None:
        self._workload, self._timeline, self._sgbm = workload, Timeline(), Sgbm()
        self._threads = options.get("threads") or usable_cores()
        cv2.setNumThreads(self._threads)

    def facts(self) -> dict[str, str]:
        return {"backend": "sgbm", "device": describe_cpu(self._threads)}

    def step(self, index: int) -> list[Span]:
        with self._timeline.span("total"):
            with self._timeline.span("decode"):
                left, right = _decode(self._workload, index)
            with self._timeline.span("matching"):
                self._sgbm.point_image(left, right, self._workload.rig)
        *stages, total = self._timeline.take()
        return [total, *stages]

    def layer_times(self) -> dict[str, float]:
        return {}

    def close(self) -> None:
        """There is nothing to release."""


class _Watched:
    """A back end whose runs are spans."""

    def __init__(self, backend: Backend, timeline: Timeline) -> None:
        self._backend, self._timeline = backend, timeline
        self.name, self.device, self.spec = backend.name, backend.device, backend.spec

    def run(self, inputs: Arrays) -> Arrays:
        with self._timeline.span("network"):
            return self._backend.run(inputs)

    def close(self) -> None:
        self._backend.close()


def _decode(workload: Workload, index: int) -> tuple[Pixels, Pixels]:
    left, right = (SimpleNamespace(**fields) for fields in workload.pairs[index])
    return decode_pair(left, right)


def _inside_detector(
    whole: Span, runs: list[Span], timings: dict[str, float], gpu: dict[str, float]
) -> list[Span]:
    """The Detector and the GPU give durations alone. Place them around the runs that were seen."""
    *earlier, last = runs  # a frame that moves the fitted ground runs the network twice
    after = {name: each for name, each in timings.items() if name not in ("rectify", "network")}
    spans = [Span("rectify", whole.start, timings["rectify"]), *earlier]
    if gpu:
        launch = max(last.seconds - sum(gpu.values()), 0.0)  # the host's copies and calls
        spans += _end_to_end(last.start, {"launch": launch, **gpu})
    else:
        spans.append(last)
    return spans + _end_to_end(last.end, dict(sorted(after.items(), reverse=True)))


def _end_to_end(start: float, durations: dict[str, float]) -> list[Span]:
    spans = []
    for name, seconds in durations.items():
        spans.append(Span(name, start, seconds))
        start += seconds
    return spans
