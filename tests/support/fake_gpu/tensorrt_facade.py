"""The `tensorrt` module: the real bindings, with stand-ins for the classes that need a GPU.

Each stand-in has its real class's name, and a test holds its members to that class's.
"""

import enum
import functools
import json
import os
from types import ModuleType, SimpleNamespace

import numpy as np
import onnx

from stereo3d_export.graph import rebuilt, sampler_nodes
from stereo3d_export.reference import ReferenceModel
from support.fake_gpu.bindings import owned_by_tensorrt, real
from support.fake_gpu.machine import fault, view

_TYPES = {1: real.DataType.FLOAT, 2: real.DataType.UINT8, 6: real.DataType.INT32}
_MAGIC = b"stand-in engine"
_gpu = None


class _Strict:
    def __setattr__(self, name, value):
        assert name.startswith("_") or hasattr(type(self), name), f"there is no attribute {name}"
        super().__setattr__(name, value)


def _create_plugin(node, phase):
    attributes = {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}
    version, namespace = (
        attributes[key].decode() for key in ("plugin_version", "plugin_namespace")
    )
    creator = real.get_plugin_registry().get_creator(node.op_type, version, namespace)
    # As the parser does, it passes on only the attributes that the creator lists.
    values = {each.name: np.int32(attributes[each.name]).ravel() for each in creator.field_names}
    fields = [real.PluginField(*each, real.PluginFieldType.INT32) for each in values.items()]
    plugin = creator.create_plugin(node.name, real.PluginFieldCollection(fields), phase)
    return owned_by_tensorrt(plugin)


class Runtime(_Strict):
    def __init__(self, logger):
        self._logger, self._handle = logger, _gpu.create("runtime")

    def deserialize_cuda_engine(self, serialized_engine):
        assert serialized_engine.startswith(_MAGIC) and serialized_engine.endswith(_MAGIC), (
            "a damaged engine was loaded"
        )
        profiles, _, model = serialized_engine[len(_MAGIC) : -len(_MAGIC)].partition(b"\n")
        model = onnx.load_from_string(model)
        return ICudaEngine(model, json.loads(profiles), self._handle, self._logger)

    def __del__(self):
        _gpu.destroy("runtime", self._handle)


class ICudaEngine(_Strict):
    def __init__(self, model, profiles, runtime, logger):
        self._profiles = profiles
        self._runtime, self._logger, self._handle = runtime, logger, _gpu.create("engine")
        self._inputs = {each.name: each.type.tensor_type for each in model.graph.input}
        self._tensors = self._inputs | {e.name: e.type.tensor_type for e in model.graph.output}
        self._model, self._samplers = model, sampler_nodes(model)
        self._plugins = [_create_plugin(n, real.TensorRTPhase.RUNTIME) for n in self._samplers]
        # The graph with holes where the plugins are: it gives their inputs and takes their outputs.
        holed = rebuilt(model, [node for node in model.graph.node if not node.domain], {})
        for node in self._samplers:
            holed.graph.input.append(onnx.helper.make_tensor_value_info(node.output[0], 1, None))
            holed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in node.input)
        self._graph = ReferenceModel(holed)

    @property
    def num_io_tensors(self):
        return len(self._tensors)

    @property
    def num_optimization_profiles(self):
        return len(self._profiles)

    def get_tensor_profile_shape(self, name, profile_index):
        return [real.Dims(shape) for shape in self._profiles[profile_index][name]]

    def get_tensor_name(self, index):
        return list(self._tensors)[index]

    def get_tensor_mode(self, name):
        return real.TensorIOMode.INPUT if name in self._inputs else real.TensorIOMode.OUTPUT

    def get_tensor_dtype(self, name):
        return _TYPES[self._tensors[name].elem_type]

    def create_execution_context(self, strategy):
        assert strategy == real.ExecutionContextAllocationStrategy.USER_MANAGED
        return IExecutionContext(self)

    def __del__(self):
        _gpu.get("runtime", self._runtime)
        _gpu.destroy("engine", self._handle)


class IExecutionContext(_Strict):
    profiler = None

    def __init__(self, engine):
        self._engine, self._handle = engine, _gpu.create("execution context")
        self._plugins = [
            owned_by_tensorrt(each.attach_to_context(None)) for each in engine._plugins
        ]
        self._shapes, self._addresses, self._offsets = {}, {}, {}
        self._memory, self._is_warm = None, False
        self._profile = engine._profiles[0]

    def set_optimization_profile_async(self, profile_index, stream_handle):
        assert not self._shapes, "a change of profile resets the shapes"
        _gpu.get("stream", stream_handle)
        self._profile = self._engine._profiles[profile_index]
        return True

    def set_input_shape(self, name, shape):
        fixed = [dim.dim_value for dim in self._engine._inputs[name].shape.dim]
        least, _, most = self._profile.get(name, [fixed] * 3)
        if not all(a <= b <= c for a, b, c in zip(least, shape, most, strict=True)):
            self._engine._logger.log(real.ILogger.ERROR, "it is outside the profile")
            return False
        self._shapes[name] = tuple(shape)
        return True

    def update_device_memory_size_for_shapes(self):
        engine = self._engine
        rng = np.random.default_rng(0)
        trial = {
            n: rng.uniform(1, 9, self._shapes[n]).astype(self._dtype(n)) for n in engine._inputs
        }
        for node, plugin in zip(engine._samplers, self._plugins, strict=True):
            nx, ny, nz = plugin.shape
            features = self._features_shape(node, trial)
            trial[node.output[0]] = np.zeros((*features[:2], nz, nx, ny), np.float32)
        self._shapes |= {k: v.shape for k, v in (trial | engine._graph.run(trial)).items()}
        self._size = 256
        for name in (name for node in engine._samplers for name in (*node.input, *node.output)):
            self._offsets[name] = self._size
            self._size += 4 * int(np.prod(self._shapes[name]))
        return self._size

    def set_device_memory(self, memory, size):
        assert size >= self._size
        self._memory = memory

    def get_tensor_shape(self, name):
        return real.Dims(self._shapes[name])

    def set_tensor_address(self, name, memory):
        self._addresses[name] = memory
        return True

    def execute_async_v3(self, stream_handle):
        engine = self._engine
        assert self._is_warm or not _gpu.is_capturing, "a capture needs a run before it"
        self._is_warm = True
        _gpu.require("device memory", self._memory, self._size)
        addresses = self._addresses | {k: self._memory + at for k, at in self._offsets.items()}
        arrays = {k: view(at, self._shapes[k], self._dtype(k)) for k, at in addresses.items()}
        for name in engine._tensors:
            _gpu.require("device memory", addresses[name], arrays[name].nbytes)
        fed = [*engine._inputs, *(node.output[0] for node in engine._samplers)]
        graph = engine._graph

        def run_layers():
            for name, value in graph.run({name: arrays[name] for name in fed}).items():
                arrays[name][...] = value + fault("wrong-numbers")

        _gpu.use("execute", while_capturing=True)
        for node, plugin in zip(engine._samplers, self._plugins, strict=True):
            _gpu.enqueue("layers", stream_handle, functools.partial(arrays[node.output[0]].fill, 0))
            _gpu.enqueue("layers", stream_handle, run_layers)
            described = [[self._described(name) for name in ns] for ns in (node.input, node.output)]
            pointers = [[addresses[name] for name in ns] for ns in (node.input, node.output)]
            plugin.enqueue(*described, *pointers, 0, stream_handle)
        _gpu.enqueue("layers", stream_handle, run_layers)
        if self.profiler is not None:
            self.profiler.report_layer_time("layers", 2.0)
        return True

    def _features_shape(self, node, inputs):
        model = rebuilt(self._engine._model, _ancestors(self._engine._model, node.input[0]), {})
        del model.graph.output[:]
        model.graph.output.append(onnx.ValueInfoProto(name=node.input[0]))
        return ReferenceModel(model).run(inputs)[node.input[0]].shape

    def _dtype(self, name):
        known = name in self._engine._tensors
        return real.nptype(self._engine.get_tensor_dtype(name)) if known else np.float32

    def _described(self, name):
        description = real.PluginTensorDesc()
        description.dims, description.type = real.Dims(self._shapes[name]), real.DataType.FLOAT
        return description

    def __del__(self):
        _gpu.destroy("execution context", self._handle)


def _ancestors(model, name):
    wanted, nodes = {name}, []
    for node in reversed(model.graph.node):
        if wanted.intersection(node.output):
            wanted.update(node.input)
            nodes.insert(0, node)
    return nodes


class Builder(_Strict):
    def __init__(self, logger):
        if fault("tensorrt-crashes"):
            os.kill(os.getpid(), 11)
        self._logger = logger

    def create_network(self, flags):
        assert flags == 1 << NetworkDefinitionCreationFlag.STRONGLY_TYPED
        return INetworkDefinition()

    def create_builder_config(self):
        return IBuilderConfig()

    def create_optimization_profile(self):
        return IOptimizationProfile()

    def build_serialized_network(self, network, config):
        _gpu.use("build")
        assert all(each.keys() == {"left", "right"} for each in config._profiles)
        assert real.BuilderFlag.TF32 in config._cleared
        config.progress_monitor.phase_start("Timing tactics", None, 2)
        assert config.progress_monitor.step_complete("Timing tactics", 0)
        config.progress_monitor.phase_finish("Timing tactics")
        if fault("plugin-crashes") and sampler_nodes(network._model):
            os.kill(os.getpid(), 11)
        if fault("no-tactic"):
            self._logger.log(real.ILogger.ERROR, "Could not find any implementation\nfor node x")
            return None
        config._timings._content += b"timed;"
        return (
            _MAGIC
            + f"{json.dumps(config._profiles)}\n".encode()
            + network._model.SerializeToString()
            + _MAGIC
        )


class INetworkDefinition(_Strict):
    @property
    def num_layers(self):
        return len(self._model.graph.node)

    def get_layer(self, index):
        is_plugin = bool(self._model.graph.node[index].domain)
        return SimpleNamespace(type=LayerType.PLUGIN_V3 if is_plugin else LayerType.ELEMENTWISE)


class OnnxParser(_Strict):
    def __init__(self, network, logger):
        self._network = network

    def parse(self, model, path=None):
        self._network._model = parsed = onnx.load_from_string(model)
        assert not parsed.functions, "a local function would beat the plugin"
        return all(_create_plugin(node, real.TensorRTPhase.BUILD) for node in sampler_nodes(parsed))


class IOptimizationProfile(_Strict):
    def __init__(self):
        self._shapes = {}

    def set_shape(self, input, min, opt, max):
        assert all(a <= b <= c for a, b, c in zip(min, opt, max, strict=True))
        self._shapes[input] = [min, opt, max]


class IBuilderConfig(_Strict):
    progress_monitor = None
    _cleared = _profiles = ()

    def set_preview_feature(self, feature, enable):
        assert isinstance(feature, real.PreviewFeature) and enable

    def clear_flag(self, flag):
        self._cleared += (flag,)

    def add_optimization_profile(self, profile):
        self._profiles += (profile._shapes,)

    def create_timing_cache(self, serialized_timing_cache):
        return ITimingCache(serialized_timing_cache)

    def set_timing_cache(self, cache, ignore_mismatch):
        self._timings = cache
        return not cache._content.replace(b"timed;", b"")


class ITimingCache(_Strict):
    def __init__(self, content):
        self._content = content

    def serialize(self):
        return memoryview(self._content)


NetworkDefinitionCreationFlag = enum.IntEnum("NetworkDefinitionCreationFlag", {"STRONGLY_TYPED": 1})
LayerType = enum.Enum("LayerType", ["ELEMENTWISE", "PLUGIN_V3"])
RUNTIME_CLASSES = (Runtime, ICudaEngine, IExecutionContext)
BUILDER_CLASSES = (
    *(Builder, INetworkDefinition, OnnxParser, IOptimizationProfile, IBuilderConfig, ITimingCache),
)
ENUMS = (NetworkDefinitionCreationFlag, LayerType)

# One for the whole process, like the registry behind it.
MODULE = ModuleType("tensorrt")
vars(MODULE).update({k: v for k, v in vars(real).items() if not k.startswith("_")})
vars(MODULE).update({each.__name__: each for each in (*RUNTIME_CLASSES, *BUILDER_CLASSES, *ENUMS)})


def module_for(gpu):
    global _gpu
    _gpu = gpu
    MODULE.__version__ = os.environ.get("FAKE_GPU_TENSORRT", "10.3.0")
    return MODULE
