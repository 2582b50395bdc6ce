"""The back-end protocol, and the adapter that fills in its optional members."""

from collections.abc import Mapping
from types import MappingProxyType, MethodType
from typing import Any, Protocol

from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.spec import ModelSpec

Arrays = dict[str, NDArray[Any]]
PRECISIONS = ("fp32", "fp16", "bf16", "int8")
_OPTIONAL = ("PRECISIONS", "precision", "notice", "fallback_reason", "timings", "layer_times")


class NotInstalledError(Stereo3DError):
    """A back end's library is absent, as opposed to present and failing."""


class NotOfferedError(NotInstalledError):
    """A back end cannot run this model in the precision that was asked for."""


class Backend(Protocol):
    """A back end for one exported model. docs/development/architecture.md has the graph.

    Members with a default here are optional. A subclass inherits them, and `BackendAdapter` gives
    them to any other object.
    """

    name: str
    device: str
    spec: ModelSpec

    PRECISIONS: tuple[str, ...] = PRECISIONS
    """Those that it can be opened with."""
    precision: str | None = None
    """The one in use. None: as the model was exported."""
    notice: str | None = None
    """A caveat for the user."""
    fallback_reason: str | None = None
    """Why "auto" passed over faster back ends."""
    timings: Mapping[str, float] = MappingProxyType({})
    """Seconds by stage, of the last run."""

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name. Later runs leave the returned arrays alone."""

    def close(self) -> None:
        """Release the device. It may be called twice."""

    def layer_times(self, inputs: Arrays, runs: int = 10) -> dict[str, float]:
        """Mean seconds in each layer, or nothing where the back end cannot tell."""
        return {}


class BackendAdapter:
    """A back end, or its class, with the protocol's default for each member that it lacks."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return getattr(self._backend, name)
        except AttributeError:
            if name not in _OPTIONAL:
                raise
        default = vars(Backend)[name]
        return MethodType(default, self) if callable(default) else default
