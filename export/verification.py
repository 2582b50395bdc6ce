"""Run each back end and precision on generated frames, against the CPU's result."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stereo3d_export.agreement import Agreement, compare, generated_feeds
from stereo3d_export.calibration import calibrate, load_lowered
from stereo3d_export.graph import for_file, load_fp32
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros.backends import (
    BACKENDS,
    Backend,
    NotInstalledError,
    open_backend,
    precisions_of,
    read_spec,
)
from stereo3d_ros.backends.tensorrt import TensorRTBackend
from stereo3d_ros.backends.tensorrt.cache import cache_folder, calibration_path
from stereo3d_ros.backends.tensorrt.devices import open_device
from stereo3d_ros.backends.tensorrt.library import load_library
from stereo3d_ros.errors import one_line
from stereo3d_ros.files import write_file


@dataclass(frozen=True)
class Case:
    """One way to run a model. `plugin` is None where the back end has no such choice."""

    backend: str
    precision: str
    plugin: bool | None = None


@dataclass(frozen=True)
class Outcome:
    """`verdict` is "ok", "FAILED" or "absent". Times are medians, in seconds."""

    verdict: str
    reason: str = ""
    agreement: Agreement | None = None
    wall_time: float | None = None
    gpu_time: float | None = None


def cases() -> Iterator[Case]:
    """Every back end in each of its precisions, and TensorRT with and without the plugin."""
    for name in BACKENDS:
        for precision in precisions_of(name):
            for plugin in (True, False) if name == TensorRTBackend.name else (None,):
                yield Case(name, precision, plugin)


class Verifier:
    """Checks cases of one model, all on the same frames."""

    def __init__(self, model_path: Path, runs: int) -> None:
        self._spec = read_spec(model_path)
        self._path, self._runs = model_path, runs
        self._reference = ReferenceModel(load_fp32(model_path))
        self.library = self._reference.library
        self._feeds = generated_feeds(self._spec)

    def check(self, case: Case) -> Outcome:
        """Build, run, compare and time one case."""
        try:
            backend, reference = self._open(case)
            with closing(backend):
                results = [backend.run(inputs) for inputs in self._feeds]
                times = self._time(backend)
        except NotInstalledError as error:
            return Outcome("absent", str(error))
        except Exception as error:  # A half-installed library can fail in any way.
            return Outcome("FAILED", one_line(error) or type(error).__name__)
        expected = [reference.run(inputs) for inputs in self._feeds]
        agreement = compare(results, expected, self._spec, case.precision)
        if agreement.holds:
            return Outcome("ok", "", agreement, *times)
        return Outcome("FAILED", f"{agreement.needed:.0%} must agree", agreement, *times)

    def _open(self, case: Case) -> tuple[Any, ReferenceModel]:
        if case.plugin is None:
            return open_backend(case.backend, self._path, case.precision), self._reference
        load_library()  # these two before a calibration that would be for nothing
        open_device().close()
        path = self._calibrated() if case.precision == "int8" else self._path
        reference = ReferenceModel(load_lowered(path, case.precision))
        return TensorRTBackend(path, case.precision, plugin=case.plugin), reference

    def _calibrated(self) -> Path:
        """The model if the user has calibrated it, or else a twin calibrated on generated frames.

        The twin has another hash, so the node never serves with those ranges.
        """
        if calibration_path(self._path).is_file():
            return self._path
        model, twin = load_fp32(self._path), cache_folder() / "verify-int8.onnx"
        model.doc_string = "calibrated on generated frames"
        write_file(twin, for_file(model))
        if not calibration_path(twin).is_file():
            calibrate(twin, self._feeds)
        return twin

    def _time(self, backend: Backend) -> tuple[float, float | None]:
        backend.run(self._feeds[0])  # the last frame had another size
        wall, gpu = [], []
        for _ in range(self._runs):
            start = time.perf_counter()
            backend.run(self._feeds[0])
            wall.append(time.perf_counter() - start)
            if "network" in backend.timings:
                gpu.append(backend.timings["network"])
        return statistics.median(wall), statistics.median(gpu) if gpu else None
