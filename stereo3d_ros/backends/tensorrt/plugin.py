"""The voxel samplers as IPluginV3s.

They are written in Python and compile their kernel on first use, because TensorRT's C++ headers
are in no pip package. Python runs once for each image size: a CUDA graph replays the launch.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stereo3d_ros.backends.tensorrt.kernel import SAMPLERS, Launch, sampler_launch
from stereo3d_ros.errors import Stereo3DError

VERSION = "1"
NAMESPACE = ""  # the default, which every parser looks in

# A field for each size: under NumPy 2, the bindings up to 10.15 repeat a field's first element.
SIZE_FIELDS = ("nx", "ny", "nz")

Launcher = Callable[[Launch, int], None]

_creating = threading.Lock()


@contextmanager
def plugins_launching_with(trt: Any, launcher: Launcher) -> Iterator[None]:
    """Register the plugins. Those that TensorRT creates inside the block keep `launcher`."""
    with _creating:
        creators = _register(trt)
        for creator in creators:
            creator.launcher = launcher
        try:
            yield
        finally:
            for creator in creators:
                creator.launcher = None


@functools.cache
def _register(trt: Any) -> list[Any]:
    """The cache keeps the creators alive, as the registry needs, and registers them once."""
    plugin_class = _plugin_class(trt)

    class Creator(trt.IPluginCreatorV3One):
        def __init__(self, name: str) -> None:
            trt.IPluginCreatorV3One.__init__(self)
            self.name = name
            self.plugin_version = VERSION
            self.plugin_namespace = NAMESPACE
            self.field_names = _fields(trt, (0, 0, 0))[0]
            self.launcher: Launcher | None = None

        def create_plugin(self, name: str, fields: Any, phase: Any) -> Any:
            values = {field.name: int(field.data[0]) for field in fields}
            shape = tuple(values.get(size, 0) for size in SIZE_FIELDS)
            if min(shape) < 1:
                raise ValueError(f"{name}: nx, ny and nz must be positive, not {shape}")
            return plugin_class(self.name, shape, self.launcher)

    creators = [Creator(name) for name in SAMPLERS]
    for creator in creators:
        if not trt.get_plugin_registry().register_creator(creator, NAMESPACE):
            raise Stereo3DError(f"Another library has registered a {creator.name} plugin.")
    return creators


@functools.cache
def _fields(trt: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """A PluginFieldCollection, then what it points to. The bindings keep none of that alive."""
    values = [np.array([size], np.int32) for size in shape]
    fields = [
        trt.PluginField(name, value, trt.PluginFieldType.INT32)
        for name, value in zip(SIZE_FIELDS, values, strict=True)
    ]
    vector = trt.PluginFieldCollection(fields)
    return trt.PluginFieldCollection_(vector), vector, fields, values


def _plugin_class(trt: Any) -> type:
    class Sampler(
        trt.IPluginV3, trt.IPluginV3OneCore, trt.IPluginV3OneBuild, trt.IPluginV3OneRuntime
    ):
        def __init__(self, name: str, shape: tuple[int, ...], launcher: Launcher) -> None:
            trt.IPluginV3.__init__(self)
            trt.IPluginV3OneCore.__init__(self)
            trt.IPluginV3OneBuild.__init__(self)
            trt.IPluginV3OneRuntime.__init__(self)
            self.plugin_name = name
            self.plugin_version = VERSION
            self.plugin_namespace = NAMESPACE
            self.num_outputs = 1
            self.shape = shape
            self._launcher = launcher

        def get_capability_interface(self, kind: Any) -> Any:
            return self

        def clone(self) -> Any:
            return Sampler(self.plugin_name, self.shape, self._launcher)

        def attach_to_context(self, context: Any) -> Any:
            return self.clone()

        def get_fields_to_serialize(self) -> Any:
            return _fields(trt, self.shape)[0]

        def get_output_data_types(self, input_types: list[Any]) -> list[Any]:
            return [input_types[0]]

        def get_output_shapes(self, inputs: Any, shape_inputs: Any, builder: Any) -> list[Any]:
            nx, ny, nz = (builder.constant(size) for size in self.shape)
            return [trt.DimsExprs([inputs[0][0], inputs[0][1], nz, nx, ny])]

        def supports_format_combination(self, pos: int, in_out: Any, num_inputs: int) -> bool:
            tensor = in_out[pos].desc
            if pos == 0:
                types = [trt.DataType.FLOAT, trt.DataType.HALF]
            elif pos < num_inputs:
                types = [trt.DataType.FLOAT]
            else:
                types = [in_out[0].desc.type]
            return tensor.format == trt.TensorFormat.LINEAR and tensor.type in types

        def enqueue(
            self,
            input_desc: Any,
            output_desc: Any,
            inputs: list[int],
            outputs: list[int],
            workspace: int,
            stream: int,
        ) -> None:
            features = input_desc[0]
            half = features.type == trt.DataType.HALF
            launch = sampler_launch(tuple(features.dims), half, self.shape, inputs, outputs[0])
            self._launcher(launch, stream)

        # The bindings demand these three, though there is nothing to prepare or choose.
        def configure_plugin(self, inputs: Any, outputs: Any) -> None:
            pass

        def on_shape_change(self, inputs: Any, outputs: Any) -> None:
            pass

        def set_tactic(self, tactic: int) -> None:
            pass

    return Sampler
