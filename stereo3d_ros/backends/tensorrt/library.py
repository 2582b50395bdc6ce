"""Import TensorRT, and send its messages to `logging`."""

import functools
import importlib
import logging
import re
from importlib import metadata
from typing import Any

from stereo3d_ros.backends.driver import require_driver, require_driver_for
from stereo3d_ros.backends.protocol import NotInstalledError
from stereo3d_ros.errors import Stereo3DError, pip

TENSORRT = "tensorrt"
RTX = "tensorrt_rtx"
_OLDEST = (10, 3)
_DLA_CURE = (
    "On the Jetson itself, not in a container, run "
    "`sudo apt install nvidia-l4t-dla-compiler && sudo ldconfig`."
)

log = logging.getLogger(__name__)


def load_library() -> Any:
    """The `tensorrt` module, or `tensorrt_rtx` where only that is installed, for this driver."""
    require_driver()
    trt = _import(TENSORRT) or _import(RTX)
    if trt is None:
        raise NotInstalledError(
            "TensorRT is not installed for this Python. Install it as docs/guides/gpu.md says."
        )
    if not is_rtx(trt) and tuple(map(int, trt.__version__.split(".")[:2])) < _OLDEST:
        raise Stereo3DError(
            f"TensorRT {trt.__version__} is too old. Install 10.3 or later (JetPack 6.1 or later)."
        )
    # Only pip's packages name their CUDA. A system's TensorRT comes with its driver.
    for package in metadata.distributions():
        name = package.name or ""
        match = re.fullmatch(rf"{trt.__name__}_cu(\d+)_libs", name.replace("-", "_"))
        if match and package.version.startswith(trt.__version__):
            require_driver_for(name, int(match[1]))
    return trt


def load_rtx() -> Any:
    """The `tensorrt_rtx` module, which builds engines without a GPU."""
    trt = _import(RTX)
    if trt is None:
        raise Stereo3DError(f"--target needs TensorRT for RTX. Run: {pip()} install tensorrt-rtx")
    return trt


def is_rtx(trt: Any) -> bool:
    """Whether this is TensorRT for RTX, which takes no plugin and no timing cache here."""
    return bool(trt.__name__ == RTX)


@functools.cache
def logger_for(trt: Any) -> Any:
    """The process's one ILogger, as TensorRT keeps the first that it sees.

    Its `explain()` gives the errors since it was last called, which TensorRT reports nowhere else.
    """
    severity = trt.ILogger.Severity

    class Logger(trt.ILogger):
        def __init__(self) -> None:
            trt.ILogger.__init__(self)
            self._errors: list[str] = []

        def log(self, level: Any, message: str) -> None:
            if level in (severity.INTERNAL_ERROR, severity.ERROR) and len(self._errors) < 3:
                self._errors.append(" ".join(message.split()))
            shown = logging.INFO if level == severity.WARNING else logging.DEBUG
            log.log(shown, "TensorRT: %s", message)

        def explain(self) -> str:
            errors, self._errors = self._errors, []
            return "; ".join(errors) or "it gave no reason"

    return Logger()


def _import(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            return None
        cure = _DLA_CURE if "libnvdla_compiler" in str(error) else "See docs/guides/gpu.md."
        raise Stereo3DError(f"{name} is installed but does not load ({error}). {cure}") from error
