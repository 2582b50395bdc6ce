"""Inference back ends: ways to run an exported model, behind one protocol."""

from stereo3d_ros.backends.model_file import read_spec
from stereo3d_ros.backends.protocol import Arrays, Backend, BackendAdapter, NotInstalledError
from stereo3d_ros.backends.registry import BACKENDS, ChosenBackend, open_backend, precisions_of
from stereo3d_ros.model.correction import CameraCorrection
from stereo3d_ros.model.spec import ModelSpec

__all__ = [
    "BACKENDS",
    "Arrays",
    "Backend",
    "BackendAdapter",
    "CameraCorrection",
    "ChosenBackend",
    "ModelSpec",
    "NotInstalledError",
    "open_backend",
    "precisions_of",
    "read_spec",
]
