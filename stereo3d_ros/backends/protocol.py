"""What every back end does."""

from typing import Any, Protocol

from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.spec import ModelSpec

Arrays = dict[str, NDArray[Any]]


class NotInstalledError(Stereo3DError):
    """A back end's library is absent, as opposed to present and failing."""


class Backend(Protocol):
    """Runs one exported model. docs/architecture.md describes the graph's inputs and outputs.

    A back end may also have `precision`, `timings` (stage -> seconds, of the last run) and
    `layer_times(inputs, runs)` (layer -> seconds).
    """

    @property
    def name(self) -> str: ...

    @property
    def device(self) -> str: ...

    @property
    def spec(self) -> ModelSpec: ...

    def run(self, inputs: Arrays) -> Arrays:
        """Inputs by name -> outputs by name. Later runs leave the returned arrays alone."""

    def close(self) -> None:
        """Release the device. It may be called twice."""
