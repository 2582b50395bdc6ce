"""The work that is timed: all that the node does for a pair, or SGBM's share of it."""

from types import SimpleNamespace
from typing import Any

import cv2

from stereo3d_ros.backends import Arrays, Backend, BackendAdapter
from stereo3d_ros.backends.cores import describe_cpu, usable_cores
from stereo3d_ros.camera.frame import CameraFrame, changed
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.messages import TOPICS, MessageContext
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.step import PerceptionStep
from stereo3d_ros.profiling.timeline import Span, Timeline
from stereo3d_ros.profiling.workload import Workload

FRAME_NS = 100_000_000
LAYER_RUNS = 10
GPU_STAGES = ("upload", "network", "download")
_HEADER = SimpleNamespace(frame_id="camera", stamp=SimpleNamespace(sec=0, nanosec=0))


class DetectorPipeline:
    def __init__(self, workload: Workload, options: dict[str, Any]) -> None:
        self._timeline = Timeline()
        self._detector = Detector(**options)
        self._backend = BackendAdapter(self._detector.backend)
        self._detector.backend = _Watched(self._backend, self._timeline)
        self._step, self._camera = PerceptionStep(self._detector), _HeldCamera(workload)
        self._blind: str | None = None

    def facts(self) -> dict[str, str]:
        backend = self._backend
        facts = {"model": backend.spec.name, "backend": backend.name, "device": backend.device}
        facts["precision"] = backend.precision or "as exported"
        if notice := backend.notice:
            facts["notice"] = notice
        return facts | ({"blind": self._blind} if self._blind else {})

    def step(self, index: int) -> list[Span]:
        """Process that pair. The first span is the whole; the rest are its stages, in order."""
        span = self._timeline.span
        with span("total"):
            with span("decode"):
                frame = self._camera.frame(index)
            with span("detector"):
                result = self._step.detect(frame)
            with span("occupancy"):
                result.scene.occupancy.points()
            with span("tracking"):
                result = self._step.track(result)
            with span("messages"):
                context = MessageContext(result)
                for topic in TOPICS.values():
                    if (
                        not (topic.throttled or topic.dense)
                        and (fields := topic.build(context)) is not None
                    ):
                        serialize(topic.type, fields)
        self._blind = self._blind or result.scene.blind
        decode, *runs, detector, occupancy, tracking, messages, total = self._timeline.take()
        timings = self._backend.timings or {}
        gpu = {stage: timings[stage] for stage in GPU_STAGES if stage in timings}
        inside = _inside_detector(detector, runs, result.scene.timings, gpu)
        return [total, decode, *inside, occupancy, tracking, messages]

    def layer_times(self) -> dict[str, float]:
        frame = self._camera.frame(0)
        inputs = self._detector.graph_inputs(frame.left, frame.right, frame.rig)
        return self._backend.layer_times(inputs, LAYER_RUNS)

    def close(self) -> None:
        self._detector.close()


class SgbmPipeline:
    def __init__(self, workload: Workload, options: dict[str, Any]) -> None:
        self._camera, self._timeline, self._sgbm = _HeldCamera(workload), Timeline(), Sgbm()
        self._threads = options.get("threads") or usable_cores()
        cv2.setNumThreads(self._threads)

    def facts(self) -> dict[str, str]:
        return {"backend": "sgbm", "device": describe_cpu(self._threads)}

    def step(self, index: int) -> list[Span]:
        with self._timeline.span("total"):
            with self._timeline.span("decode"):
                frame = self._camera.frame(index)
            with self._timeline.span("matching"):
                self._sgbm.point_image(frame.left, frame.right, frame.rig)
        *stages, total = self._timeline.take()
        return [total, *stages]

    def layer_times(self) -> dict[str, float]:
        return {}

    def close(self) -> None:
        """There is nothing to release."""


class _Watched(Backend):
    """A back end whose runs are spans."""

    def __init__(self, backend: Backend, timeline: Timeline) -> None:
        self._backend, self._timeline = backend, timeline
        self.name, self.device, self.spec = backend.name, backend.device, backend.spec

    def run(self, inputs: Arrays) -> Arrays:
        with self._timeline.span("network"):
            return self._backend.run(inputs)

    def close(self) -> None:
        self._backend.close()


class _HeldCamera:
    """The workload's messages through the front end, as from a camera at 10 Hz."""

    def __init__(self, workload: Workload) -> None:
        self._workload, self._stamp_ns = workload, 0
        self._stereo = StereoCalibration.from_rig(workload.rig)
        self._front_end = FrontEnd(CameraSettings(mounting=workload.rig.mounting))

    def frame(self, index: int) -> CameraFrame:
        self._stamp_ns += FRAME_NS
        left, right = (
            SimpleNamespace(**f | {"header": _HEADER}) for f in self._workload.pairs[index]
        )
        frame = self._front_end.from_messages(left, right, self._stereo, self._stamp_ns)
        return changed(frame, fixed_from_optical=self._workload.poses[index])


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
