"""The plugin in TensorRT's real registry."""

import gc
from types import SimpleNamespace

import numpy as np
import pytest

from stereo3d_ros.backends.tensorrt import plugin
from stereo3d_ros.backends.tensorrt.kernel import SAMPLERS

KEPT_ALIVE = []


@pytest.fixture
def trt(fake_gpu):
    """The real bindings' plugin classes and registry, which one process can fill only once."""
    return fake_gpu.tensorrt_facade.MODULE


def create(trt, name, fields, phase, launcher=None):
    with plugin.plugins_launching_with(trt, launcher):
        creator = trt.get_plugin_registry().get_creator(name, plugin.VERSION, plugin.NAMESPACE)
        # Through the C++ interface, as TensorRT calls it.
        return trt.IPluginCreatorV3One.create_plugin(creator, "layer", fields, phase)


def shape_field(trt, *sizes):
    fields = [
        trt.PluginField(name, np.array([size], np.int32), trt.PluginFieldType.INT32)
        for name, size in zip(("nx", "ny", "nz"), sizes, strict=False)
    ]
    KEPT_ALIVE.append(fields)
    return trt.PluginFieldCollection(fields)


@pytest.mark.parametrize("name", SAMPLERS)
def test_it_registers_and_its_fields_round_trip(trt, bindings, fake_gpu, name):
    owned = fake_gpu.bindings.owned_by_tensorrt
    built = create(trt, name, shape_field(trt, 160, 96, 10), trt.TensorRTPhase.BUILD)
    creator = bindings.get_plugin_registry().get_creator(name, "1", "")
    assert [field.name for field in creator.field_names] == ["nx", "ny", "nz"]
    assert isinstance(built, bindings.IPluginV3)

    stored = owned(built.clone()).get_fields_to_serialize()
    gc.collect()
    litter = [np.full(1, -1, np.int32) for _ in range(100)]  # would overwrite freed fields
    assert [(f.name, f.type, f.data.tolist()) for f in stored] == [
        (name, bindings.PluginFieldType.INT32, [size])
        for name, size in {"nx": 160, "ny": 96, "nz": 10}.items()
    ], litter[0]

    loaded = owned(create(trt, name, stored, trt.TensorRTPhase.RUNTIME).attach_to_context(None))
    assert (loaded.plugin_name, loaded.num_outputs, loaded.shape) == (name, 1, (160, 96, 10))


@pytest.mark.parametrize("sizes", [(), (4, 4), (4, 0, 4)])
def test_a_bad_shape_makes_no_plugin(trt, sizes):
    assert create(trt, SAMPLERS[0], shape_field(trt, *sizes), trt.TensorRTPhase.BUILD) is None


@pytest.mark.parametrize(
    ("types", "layout", "supported"),
    [
        ("FLOAT FLOAT FLOAT", "LINEAR", True),
        ("HALF FLOAT HALF", "LINEAR", True),
        ("HALF FLOAT FLOAT HALF", "LINEAR", True),
        ("HALF HALF HALF", "LINEAR", False),
        ("HALF FLOAT HALF HALF", "LINEAR", False),
        ("HALF FLOAT FLOAT", "LINEAR", False),
        ("INT8 FLOAT INT8", "LINEAR", False),
        ("HALF FLOAT HALF", "HWC8", False),
    ],
)
def test_features_may_be_fp16_but_coordinates_may_not(trt, request, types, layout, supported):
    if not hasattr(trt, "TensorFormat"):  # the lean bindings have none
        trt = request.getfixturevalue("rtx")
    sampler = create(trt, SAMPLERS[0], shape_field(trt, 2, 3, 4), trt.TensorRTPhase.BUILD)
    tensors = [trt.DynamicPluginTensorDesc() for _ in types.split()]
    for tensor, kind in zip(tensors, types.split(), strict=True):
        tensor.desc.type = getattr(trt.DataType, kind)
        tensor.desc.format = getattr(trt.TensorFormat, layout)
    inputs = len(tensors) - 1
    verdicts = [sampler.supports_format_combination(n, tensors, inputs) for n in range(inputs + 1)]
    assert all(verdicts) == supported


def test_it_launches_the_kernel_for_its_tensors_on_tensorrts_stream(trt, fake_gpu):
    launches = []
    sampler = create(
        trt,
        SAMPLERS[1],
        shape_field(trt, 20, 10, 3),
        trt.TensorRTPhase.RUNTIME,
        lambda *call: launches.append(call),
    )
    features = SimpleNamespace(dims=trt.Dims([2, 8, 5, 6, 7]), type=trt.DataType.HALF)
    fake_gpu.bindings.owned_by_tensorrt(sampler.clone()).enqueue(
        [features], [], [100, 200, 300], [400], 0, 77
    )
    ((launch, stream),) = launches
    assert (launch.kernel, launch.blocks, stream) == ("sample_trilinear_f16", (3, 2, 1), 77)
    assert launch.arguments[:-1] == (100, 200, 300, 400, 8, 5, 6, 7, 20, 10, 3)


def test_its_output_has_the_features_type_and_the_volumes_shape(trt, monkeypatch):
    sampler = create(trt, SAMPLERS[0], shape_field(trt, 20, 10, 3), trt.TensorRTPhase.BUILD)
    assert sampler.get_output_data_types([trt.float16, trt.float32]) == [trt.float16]
    monkeypatch.setattr(trt, "DimsExprs", list)  # only a running builder can make expressions
    inputs = [["batch", "channels", "h", "w"], ["batch", 3, 4]]
    shapes = sampler.get_output_shapes(inputs, [], SimpleNamespace(constant=int))
    assert shapes == [["batch", "channels", 3, 20, 10]]
