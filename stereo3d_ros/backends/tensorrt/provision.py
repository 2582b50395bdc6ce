"""Get a checked engine: from the cache, or from `stereo3d build` in a child process.

A builder or a plugin that crashes, or runs out of memory, then takes down only the child.
"""

import atexit
import logging
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from stereo3d_ros.backends.tensorrt.cache import EngineKey, read_engine
from stereo3d_ros.backends.tensorrt.library import is_rtx
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file

T = TypeVar("T")
_ERROR_PREFIX = "stereo3d: "

log = logging.getLogger(__name__)


def provide_engine(
    model: Path,
    precision: str,
    trt: Any,
    gpu: str,
    use: Callable[[EngineKey, bytes], T],
    *,
    plugin: bool | None = None,
    retry: bool = False,
    force: bool = False,
) -> tuple[T, str | None]:
    """What `use` makes of the best engine that works, and why that one lacks the plugin, if so.

    `plugin` insists on one kind. A plugin that failed before is tried again only with `retry`.
    `force` builds anew whatever is cached.
    """

    def attempt(key: EngineKey) -> T:
        return use(key, _cached_or_built(model, key, force))

    if plugin is not None or is_rtx(trt):
        return attempt(EngineKey.of(model, precision, bool(plugin), trt, gpu)), None

    preferred, plain = (EngineKey.of(model, precision, kind, trt, gpu) for kind in (True, False))
    note = preferred.path.with_suffix(".failed")
    if note.is_file() and not retry and read_engine(preferred) is None:
        reason = note.read_text(errors="replace")
    else:
        try:
            result = attempt(preferred)
        except Stereo3DError as error:
            reason = str(error)
            log.info("the engine with the plugin failed: %s", reason)
        else:
            with suppress(OSError):
                note.unlink()
            return result, None
    result = attempt(plain)
    notice = f"the engine without the plugin serves (`stereo3d build` tries again): {reason}"
    log.warning("%s", notice)
    # Only now is the plugin known to be at fault, and worth sparing each start its build.
    with suppress(OSError):
        write_file(note, reason)
    return result, notice


def _cached_or_built(model: Path, key: EngineKey, force: bool) -> bytes:
    plan = None if force else read_engine(key)
    if plan is None:
        log.info(
            "building the TensorRT engine (%s, %s the plugin); this can take minutes, once",
            key.precision,
            "with" if key.plugin else "without",
        )
        options = [f"--model={model.resolve()}", f"--precision={key.precision}"]
        _run_builder([*options, f"--plugin={'on' if key.plugin else 'off'}", *["--force"] * force])
        plan = read_engine(key)
    if plan is None:
        raise Stereo3DError(f"The builder left no usable {key.path}. Was the model replaced?")
    return plan


def _run_builder(options: list[str]) -> None:
    """Run `stereo3d build`, logging its progress, and raise its error."""
    error = last = ""
    with subprocess.Popen(
        [sys.executable, "-m", "stereo3d_ros", "build", *options],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as child:
        atexit.register(child.kill)
        try:
            for line in filter(None, map(str.strip, child.stderr or ())):
                if line.startswith(_ERROR_PREFIX):
                    error = line.removeprefix(_ERROR_PREFIX)
                else:
                    log.info("%s", last := line)
            child.wait()
        finally:
            atexit.unregister(child.kill)
            child.kill()
    if child.returncode == -signal.SIGKILL:
        raise Stereo3DError(
            "The engine builder was killed, most likely for lack of memory. "
            "Stop other programs and run `stereo3d build` alone."
        )
    if child.returncode < 0:
        cause = signal.strsignal(-child.returncode)
        raise Stereo3DError(
            f"The engine builder crashed ({cause}). See docs/guides/troubleshooting.md."
        )
    if child.returncode:
        raise Stereo3DError(error or f"The engine builder failed: {last}")
