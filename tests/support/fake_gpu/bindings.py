"""TensorRT's real Python bindings: the newest, or with FAKE_GPU_OLDEST those of JetPack 6.

The newest come with the lean library, and so with its plugin registry. No wheel has 10.3's
library, so those bindings load against empty ones: their classes, signatures and conversions are
real, and the registry is a stand-in.
"""

import ctypes
import importlib
import os

OLDEST_VARIABLE = "FAKE_GPU_OLDEST"  # a folder with the empty libraries
LIBRARIES = ("libnvinfer.so.10", "libnvonnxparser.so.10", "libnvinfer_plugin.so.10")
SYMBOLS = (
    *(f"createInfer{part}_INTERNAL" for part in ("Builder", "Refitter", "Runtime")),
    *("createNvOnnxParserRefitter_INTERNAL", "createNvOnnxParser_INTERNAL", "getPluginRegistry"),
    *("getBuilderPluginRegistry", "getNvOnnxParserVersion", "initLibNvInferPlugins"),
)


class _Registry:
    def __init__(self):
        self._creators = {}

    def register_creator(self, creator, plugin_namespace=""):
        key = creator.name, creator.plugin_version, plugin_namespace
        return self._creators.setdefault(key, creator) is creator

    def get_creator(self, name, version, namespace=""):
        return self._creators.get((name, version, namespace))


def owned_by_tensorrt(plugin):
    """Take a reference for good, as TensorRT does. In 10.3, a plugin that Python frees crashes."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(plugin))
    return plugin


def _oldest(folder):
    for name in LIBRARIES:
        ctypes.CDLL(f"{folder}/{name}")
    module = importlib.import_module("tensorrt_bindings")
    registry = _Registry()
    module.get_plugin_registry = lambda: registry
    return module


IS_OLDEST = OLDEST_VARIABLE in os.environ
if IS_OLDEST:
    real = _oldest(os.environ[OLDEST_VARIABLE])
else:
    real = importlib.import_module("tensorrt_lean_bindings")
