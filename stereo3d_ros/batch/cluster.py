"""Workers as the actors of a Ray cluster, which places them, restarts them and retries."""

import logging
import math
import os
import socket
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from stereo3d_ros.batch.worker import (
    RETRIES,
    BatchTask,
    BatchWorker,
    TaskOutcome,
    WorkerHandle,
    WorkerSetup,
)
from stereo3d_ros.errors import Stereo3DError, one_line

LOCAL = "local"
NO_STATISTICS = {"RAY_USAGE_STATS_ENABLED": "0"}
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # on any system; read at import
# On finding a TPU, Ray would ask a cloud's metadata address about it.
QUIET_NODE: dict[str, Any] = {"include_dashboard": False, "resources": {"TPU": 0}}

_GPU_BACKENDS = ("tensorrt", "cuda")
_OBJECT_STORE_BYTES = 100 << 20  # only names and errors pass through it
_CONNECT_SECONDS = 10

_log = logging.getLogger(__name__)


@contextmanager
def ray_workers(
    setup: WorkerSetup, most: int, jobs: int | None, threads: int | None, address: str, backend: str
) -> Iterator[list[WorkerHandle]]:
    """`jobs` workers, or as many as the cluster has room for, but no more than `most`."""
    if address not in (LOCAL, "auto"):
        _knock(address)
    os.environ.update(NO_STATISTICS | (LOOPBACK_ONLY if address == LOCAL else {}))
    import ray

    try:
        _connect(ray, address)
        present = ray.cluster_resources()
        count, needs = plan_resources(present, most, jobs, threads or 1, backend)
        _check_room(present, needs, address)
        actor = ray.remote(
            num_cpus=needs["CPU"], num_gpus=needs["GPU"], max_restarts=-1, max_task_retries=RETRIES
        )(BatchWorker)
        yield [_RayHandle(ray, actor.remote(setup, threads or 1)) for _ in range(count)]
    finally:
        ray.shutdown()


def plan_resources(
    present: dict[str, float], most: int, jobs: int | None, threads: int, backend: str
) -> tuple[int, dict[str, float]]:
    """The number of workers, and what each asks for. More workers than GPUs share them."""
    gpus, backend = present.get("GPU", 0), backend.strip().lower()
    on_gpu = backend in _GPU_BACKENDS or (backend == "auto" and gpus > 0)
    room = gpus if on_gpu else present.get("CPU", 0) // threads
    count = min(jobs or max(int(room), 1), most)
    share = math.floor(100 / math.ceil(count / gpus)) / 100 if gpus else 1
    return count, {"CPU": threads, "GPU": max(share, 0.01) if on_gpu else 0}


def without_api_server() -> AbstractContextManager[Any]:
    """With no dashboard and no statistics, a head's API server still probes cloud metadata.

    Ray has no setting that leaves it out. Should this name go, Ray is not started.
    """
    return mock.patch("ray._private.node.Node.start_api_server")


def _connect(ray: Any, address: str) -> None:
    quiet = {"logging_level": logging.ERROR, "log_to_driver": False}
    try:
        if address == LOCAL:
            with without_api_server():
                ray.init(LOCAL, object_store_memory=_OBJECT_STORE_BYTES, **QUIET_NODE, **quiet)
            return
        ray.init(address, **quiet)
    except Exception as error:  # Ray's share no narrower base class
        raise _no_cluster(address, error) from error


def _knock(address: str) -> None:
    """Ray would keep trying a wrong address for many minutes."""
    try:
        parts = urlsplit(address if "//" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError("it is not HOST:PORT")
        socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        raise _no_cluster(address, error) from error


def _no_cluster(address: str, error: Exception) -> Stereo3DError:
    return Stereo3DError(
        f"There is no Ray cluster to use at {address} ({one_line(error)}). Give --ray the head's "
        "HOST:PORT, auto on one of its nodes, or local."
    )


def _check_room(present: dict[str, float], needs: dict[str, float], address: str) -> None:
    for kind, amount in needs.items():
        if amount > present.get(kind, 0):
            text = (
                f"A worker needs {amount:g} {kind}, and the cluster has {present.get(kind, 0):g}."
            )
            if address == LOCAL:
                raise Stereo3DError(f"{text} Change --threads or --backend.")
            _log.warning("%s Waiting for it to grow.", text)


class _RayHandle:
    def __init__(self, ray: Any, actor: Any) -> None:
        self._ray, self._actor = ray, actor

    def submit(self, task: BatchTask | None) -> Future[TaskOutcome]:
        return self._actor.work.remote(task).future()

    def close(self) -> None:
        self._ray.kill(self._actor)
