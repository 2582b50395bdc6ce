"""The sampler's three forms (torch, ONNX body, CUDA kernel) against torch.grid_sample itself."""

import numpy as np
import onnx
import pytest
import torch
from onnx import helper

from stereo3d_export.graph import for_parser
from stereo3d_export.sampler_op import DOMAIN, OPSET, sampler_function
from stereo3d_export.sampling import sample_frustum, sample_volume
from stereo3d_ros.backends.onnx_runtime_library import import_onnxruntime
from stereo3d_ros.backends.tensorrt import kernel
from support import gpu_tools
from support.host_kernel import HostKernels

# Features (B, C, [D,] h, w), and the volume's (nx, ny, nz).
CASES = [
    ((1, 3, 17, 23), (13, 11, 7)),
    ((2, 5, 9, 31), (17, 16, 1)),  # two views, as in PLUMENet
    ((1, 1, 1, 1), (9, 3, 5)),
    ((1, 2, 6, 11, 13), (13, 11, 7)),
    ((2, 3, 5, 7, 9), (16, 16, 2)),
    ((1, 1, 1, 3, 2), (11, 9, 3)),
]


def make_inputs(feature_shape, shape, seed=0):
    """A camera inside the volume, so that voxels fall behind it and off every border."""
    rng = np.random.default_rng(seed)
    batch, (height, width), (nx, ny, nz) = feature_shape[0], feature_shape[-2:], shape
    focal = [[0.6 * width, 0, width / 2 - 0.5], [0, 0.9 * height, height / 2 - 0.5], [0, 0, 1]]
    axes = np.array([[0, -8 / ny, 0, 4], [0, 0, -4 / nz, 1.5], [8 / nx, 0, 0, -2]])
    inputs = [rng.normal(size=feature_shape), focal @ (axes + rng.normal(0, 0.02, (batch, 3, 4)))]
    if len(feature_shape) == 5:
        depth = feature_shape[2]
        by_depth, by_disparity = [-1.7, depth / 3.5, 0], [-1.9, 0, 2.5 * depth]
        inputs.append(np.array([by_depth, by_disparity][:batch]))
    return [array.astype(np.float32) for array in inputs]


def by_grid_sample(shape, features, projection, planes=None):
    """The definition, in float64 with an explicit grid; and the voxels behind the camera."""
    k, i, j = np.indices((shape[2], shape[0], shape[1]))
    u, v, z = np.einsum("brc,c...->rb...", projection.astype(float), np.stack([i, j, k, k * 0 + 1]))
    behind = z <= kernel.NEAREST_DEPTH
    z = np.where(behind, 1, z)
    if planes is None:
        features, plane = features[:, :, None], z * 0
    else:
        a, b, c = planes.T[..., None, None, None]
        plane = a + b * z + c / z
    grid = (2 * np.stack([u / z, v / z, plane], -1) + 1) / features.shape[:1:-1] - 1
    volume = torch.nn.functional.grid_sample(
        torch.from_numpy(features).double(), torch.from_numpy(grid), align_corners=False
    )
    return volume.numpy() * ~behind[:, None], behind


def by_torch(shape, *inputs):
    sample = sample_volume if len(inputs) == 2 else sample_frustum
    return sample(*map(torch.from_numpy, inputs), shape).numpy()


def sampler_model(shape, *inputs):
    op = kernel.SAMPLERS[len(inputs) - 2]
    described = [
        helper.make_tensor_value_info(f"x{n}", helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
        for n, x in enumerate(inputs)
    ]
    node = helper.make_node(op, [x.name for x in described], ["y"], domain=DOMAIN, shape=shape)
    result = helper.make_tensor_value_info("y", described[0].type.tensor_type.elem_type, [None] * 5)
    return helper.make_model(
        helper.make_graph([node], "sampler", described, [result]),
        functions=[sampler_function(op)],
        opset_imports=[helper.make_opsetid("", OPSET), helper.make_opsetid(DOMAIN, 1)],
        ir_version=8,
    )


def by_onnx(shape, *inputs, prepare=lambda model: model):
    model = prepare(sampler_model(shape, *inputs))
    onnx.checker.check_model(model)
    session = import_onnxruntime().InferenceSession(
        model.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    return session.run(None, {f"x{n}": x for n, x in enumerate(inputs)})[0]


@pytest.fixture(params=["torch", "body", "body for TensorRT", "kernel"])
def sample(request):
    if request.param == "kernel":
        return HostKernels(request.getfixturevalue("kernel_library")).sample
    if request.param == "body for TensorRT":
        return lambda *given: by_onnx(*given, prepare=lambda model: for_parser(model, False))
    return {"torch": by_torch, "body": by_onnx}[request.param]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float16, 2e-3)])
@pytest.mark.parametrize(("feature_shape", "shape"), CASES, ids=str)
def test_it_equals_grid_sample(sample, feature_shape, shape, dtype, tolerance):
    features, *matrices = make_inputs(feature_shape, shape)
    features = features.astype(dtype)
    expected, behind = by_grid_sample(shape, features, *matrices)
    coverage, _ = by_grid_sample(shape, np.ones_like(features), *matrices)
    on_border = (coverage > 0.01) & (coverage < 0.99)
    assert behind.any() and on_border.any() and (coverage[:, 0][~behind] == 0).any()

    volume = sample(shape, features, *matrices)

    assert volume.dtype == dtype
    np.testing.assert_allclose(volume, expected, rtol=0, atol=tolerance)
    assert not np.moveaxis(volume, 1, -1)[behind].any()


def test_the_optical_axis_is_empty_at_and_behind_the_camera(sample):
    on_axis = np.array([[[2, 0, 0, -4], [2, 0, 0, -4], [1, 0, 0, -2]]], np.float32)
    volume = sample((5, 1, 1), np.ones((1, 1, 5, 5), np.float32), on_axis)
    np.testing.assert_allclose(volume.ravel(), [0, 0, 0, 1, 1], atol=1e-6)


def test_gradients_reach_the_features():
    shape = (5, 4, 3)
    features, projection = (torch.from_numpy(x).double() for x in make_inputs((1, 2, 4, 5), shape))
    features.requires_grad_()
    assert torch.autograd.gradcheck(lambda x: sample_volume(x, projection, shape), features)


@pytest.mark.parametrize("capability", [(8, 6), (8, 7), (8, 9), (11, 0)], ids=str)
def test_the_kernel_compiles(capability):
    provider = gpu_tools.module("stereo3d_ros.backends.tensorrt.devices.cuda_python")
    cubin = provider.compile_kernels(capability)
    assert cubin.startswith(b"\x7fELF") and b"sm_%d%d" % capability in cubin
    assert all(f".text.{name}\0".encode() in cubin for name in kernel.KERNELS)


def test_a_gpu_that_nvrtc_does_not_know_is_one_clear_line():
    provider = gpu_tools.module("stereo3d_ros.backends.tensorrt.devices.cuda_python")
    with pytest.raises(provider.CudaError, match=r"^NVRTC cannot compile.*gpu-architecture.*$"):
        provider.compile_kernels((99, 9))


@pytest.mark.parametrize("feature_shape", [(2, 4, 9, 11), (1, 4, 5, 9, 11)], ids=str)
def test_tensorrt_reads_the_body_made_of_4d_samples_alone(rtx, feature_shape):
    from stereo3d_export.builder import parse
    from stereo3d_export.limits import violations
    from stereo3d_ros.backends.tensorrt.library import logger_for

    model = sampler_model((7, 6, 5), *make_inputs(feature_shape, (7, 6, 5)))
    assert violations(model, 0, 0) == []
    builder = rtx.Builder(logger_for(rtx))
    network = builder.create_network(0)
    parser = rtx.OnnxParser(network, logger_for(rtx))
    parse(rtx, parser, network, model, plugin=False)
    assert tuple(network.get_output(0).shape) == (*feature_shape[:2], 5, 7, 6)
