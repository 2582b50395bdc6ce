"""Ways to run an exported model, behind one protocol."""

from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.protocol import Arrays, Backend, NotInstalledError
from stereo3d_ros.backends.registry import BACKENDS, open_backend, precisions_of

__all__ = [
    "BACKENDS",
    "Arrays",
    "Backend",
    "NotInstalledError",
    "open_backend",
    "precisions_of",
    "read_spec",
]
