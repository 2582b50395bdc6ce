"""CPU affinity and quota: the cores that this process may use."""

import math
import os
from pathlib import Path

_CPUS = Path("/sys/devices/system/cpu")
_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Physical cores within the affinity mask and a container's CPU quota.

    More threads than that wait for each other at every layer.
    """
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    cores = {
        _read(_CPUS / f"cpu{cpu}/topology/thread_siblings_list") or str(cpu)
        for cpu in os.sched_getaffinity(0)
    }
    quota, _, period = _read(_QUOTA).partition(" ")
    if quota.isdecimal() and period.isdecimal():
        return min(len(cores), math.ceil(int(quota) / int(period)))
    return len(cores)


def offline_cores() -> str:
    """The cores that exist but are turned off, such as "8-11", or "" if there are none."""
    # "offline" also lists empty sockets.
    return _read(_CPUS / "offline") if _read(_CPUS / "online") != _read(_CPUS / "present") else ""


def describe_cpu(threads: int) -> str:
    """A back end's `device`."""
    return f"CPU, {threads} thread{'s' * (threads != 1)}"


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def runs_on_cpu(backend: str) -> bool:
    """Whether the back end of that name competes with the host's work for its cores."""
    return backend in ("cpu", "openvino")
