"""Back ends by name, and the choice of the fastest one that works."""

import logging
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.protocol import (
    PRECISIONS,
    Arrays,
    Backend,
    BackendAdapter,
    NotInstalledError,
    NotOfferedError,
)
from stereo3d_ros.errors import Stereo3DError

log = logging.getLogger(__name__)

BACKENDS = {
    "tensorrt": "stereo3d_ros.backends.tensorrt:TensorRTBackend",
    "cuda": "stereo3d_ros.backends.onnx_runtime:CudaBackend",
    "openvino": "stereo3d_ros.backends.open_vino:OpenVinoBackend",
    "cpu": "stereo3d_ros.backends.onnx_runtime:CpuBackend",
}
"""Fastest first. "auto" goes no further than cpu. To add one: docs/development/contributing.md."""

MAX_THREADS = 1024


def open_backend(
    name: str, model_path: Path | str, precision: str | None = None, threads: int | None = None
) -> "ChosenBackend":
    """Open the named back end, or with "auto" the first of `BACKENDS` that works."""
    name = name.strip().lower()
    if name != "auto" and name not in BACKENDS:
        raise Stereo3DError(f"There is no back end {name!r}. Use auto, {', '.join(BACKENDS)}.")
    precision = precision.strip().lower() if precision else None
    if precision not in (None, *PRECISIONS):
        raise Stereo3DError(f"There is no precision {precision!r}. Use {', '.join(PRECISIONS)}.")
    if threads is not None and not 1 <= threads <= MAX_THREADS:
        raise Stereo3DError(
            f"threads is {threads}. Give 1 to {MAX_THREADS}, or none for all cores."
        )
    return ChosenBackend(name, Path(model_path), precision, threads)


def precisions_of(name: str) -> tuple[str, ...]:
    """What a back end offers. One that cannot be loaded offers fp32, and says why when opened."""
    try:
        return BackendAdapter(_load(name)).PRECISIONS
    except Exception:  # A half-installed library can fail in any way.
        return PRECISIONS[:1]


def _load(name: str) -> Any:
    module = BACKENDS[name].partition(":")[0]
    try:
        return resolve_name(BACKENDS[name])
    except ModuleNotFoundError as error:
        if f"{module}.".startswith(f"{error.name}."):  # the line in BACKENDS is wrong
            raise
        raise NotInstalledError(
            f"The {name} back end needs {error.name}. Install it, or choose another back end."
        ) from error


def _up_to_cpu() -> list[str]:
    names = list(BACKENDS)
    return names[: names.index("cpu") + 1]


class ChosenBackend(BackendAdapter):
    """The back end that serves, and in `fallback_reason` why no faster one does (or None).

    Under "auto", one that opens but fails its first run gives way to the next too.
    """

    def __init__(self, name: str, path: Path, precision: str | None, threads: int | None) -> None:
        # Read first, so that a broken model is one error and not one for each back end.
        self.spec = read_spec(path)
        self.fallback_reason: str | None = None
        self._path, self._precision, self._threads = path, precision, threads
        self._is_auto = name == "auto"
        self._waiting = _up_to_cpu() if self._is_auto else [name]
        self._lacks_precision: str | None = None  # the last that was passed over for that
        self._has_run = False
        super().__init__(self._open_next())

    def __enter__(self) -> "ChosenBackend":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name."""
        try:
            outputs = self._backend.run(inputs)
        except Stereo3DError as error:
            if self._has_run or not self._waiting:
                raise
            self._pass_over(self.name, error)
            self._backend.close()
            self._backend = self._open_next()
            return self.run(inputs)
        self._has_run = True
        return outputs

    def close(self) -> None:
        """Release the device."""
        self._waiting.clear()
        self._backend.close()

    def _open_next(self) -> Backend:
        while True:
            name = self._waiting.pop(0)
            try:
                backend = self._open(name) if self._waiting else self._open_last(name)
            except Exception as error:
                # A half-installed GPU library can fail in any way, and the next one may work.
                if not self._waiting:
                    raise
                self._pass_over(name, error)
            else:
                precision = BackendAdapter(backend).precision
                how = f"{backend.name} in {precision}" if precision else backend.name
                log.info("Running %s with %s on %s.", self.spec.name, how, backend.device)
                return backend

    def _open_last(self, name: str) -> Backend:
        """If it is absent, as on a Jetson with cores off, one that lacks the precision serves."""
        try:
            return self._open(name)
        except NotInstalledError:
            if other := self._lacks_precision:
                self._lacks_precision = None
                with suppress(NotInstalledError):
                    return self._open(other)
            raise

    def _open(self, name: str) -> Backend:
        backend_type = _load(name)
        precision, offered = self._precision, precisions_of(name)
        try:
            if precision is not None and precision not in offered:
                raise NotOfferedError(
                    f"The {name} back end runs {' or '.join(offered)}, not {precision}. "
                    "Leave the precision out, or choose another back end."
                )
            return backend_type(self._path, precision=precision, threads=self._threads)
        except NotOfferedError:
            if not self._is_auto or self._waiting:
                raise
        backend = backend_type(self._path, precision="fp32", threads=self._threads)
        log.warning("No back end here runs %s, so the model runs as exported.", precision)
        return backend

    def _pass_over(self, name: str, error: Exception) -> None:
        if isinstance(error, NotOfferedError):
            self._lacks_precision = name
        is_absent = isinstance(error, NotInstalledError)
        level = logging.DEBUG if is_absent else logging.WARNING
        log.log(level, "Not using %s: %s", name, error)
        self.fallback_reason = f"{self.fallback_reason or ''} {name}: {error}".strip()
