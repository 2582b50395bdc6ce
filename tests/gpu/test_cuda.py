"""What needs an NVIDIA GPU, but not TensorRT."""

from contextlib import ExitStack

import numpy as np
import pytest
import torch

from stereo3d_export.sampling import sample_frustum, sample_volume
from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_ros.backends.driver import require_driver
from stereo3d_ros.backends.tensorrt.devices import Buffer, open_device
from stereo3d_ros.backends.tensorrt.kernel import sampler_launch
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig, VoxelGrid

pytestmark = pytest.mark.gpu
GRID = VoxelGrid((-2.0, -8.0, -1.0), 0.5, (40, 32, 7))


@pytest.fixture
def device():
    try:
        require_driver()
        device = open_device()
    except Stereo3DError as error:
        pytest.skip(str(error))
    with device.current():
        device.load_kernels()
        yield device
    device.close()


@pytest.fixture
def buffer_of(device):
    """Gives a pinned copy of an array, with its memory on the device."""
    with ExitStack() as release:

        def make(array):
            buffer = Buffer(device.pin(array.shape, array.dtype), device.allocate(array.nbytes))
            release.callback(device.unpin, buffer.host)
            release.callback(device.free, buffer.address)
            buffer.host[...] = array
            return buffer

        yield make


def sampler_inputs(rng, planes, dtype):
    rig = StereoRig(40, 40, 31.5, 11, 0.5, 64, 24, mounting=Mounting(1.5, 0.05, 0.02))
    projection = rig.left_projection @ rig.mounting.optical_from_ground @ GRID.ground_from_index
    features = rng.normal(size=(1, 3, *([12] if planes else []), 24, 64)).astype(dtype)
    return [features, np.float32([projection]), *([np.float32([[-1, 0.7, 0.4]])] * planes)]


def torchs_volume(arrays):
    sample = sample_volume if len(arrays) == 2 else sample_frustum
    return sample(*(torch.from_numpy(array).double() for array in arrays), GRID.shape).numpy()


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
@pytest.mark.parametrize("planes", [False, True], ids=["bilinear", "trilinear"])
def test_the_kernel_gives_torchs_volume_launched_and_replayed(device, buffer_of, planes, dtype):
    rng = np.random.default_rng(0)
    inputs = [buffer_of(array) for array in sampler_inputs(rng, planes, dtype)]
    volume = buffer_of(np.full((1, 3, 7, 40, 32), np.nan, dtype))
    addresses, is_half = [each.address for each in inputs], dtype == np.float16
    launch = sampler_launch(inputs[0].host.shape, is_half, GRID.shape, addresses, volume.address)

    def enqueue():
        device.launch(launch, device.stream)

    graph = device.capture(enqueue)
    start, end = device.new_event(), device.new_event()
    for run in (enqueue, lambda: device.replay(graph)):
        inputs[0].host[...] = rng.normal(size=inputs[0].host.shape)
        volume.host[...] = np.nan
        for buffer in (*inputs, volume):
            device.upload(buffer)
        device.record(start)
        run()
        device.record(end)
        device.download(volume)
        device.synchronize()
        expected = torchs_volume([each.host for each in inputs])
        assert 0.2 < np.mean(expected != 0) < 0.9
        np.testing.assert_allclose(volume.host, expected, atol=4e-3 if is_half else 2e-4)
        assert device.seconds_between(start, end) > 0
    device.drop_graph(graph)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="torch has no CUDA device")
@pytest.mark.parametrize("precision", ["bf16", "fp16"])
def test_training_steps_change_the_weights(tmp_path, precision):
    weights = []
    for steps in (1, 12):
        config, out = tmp_path / f"{steps}.yaml", tmp_path / str(steps)
        stage = f"{{task: joint, steps: {steps}, batch: 2, crop: [192, 128], pool: 2}}"
        config.write_text(f"extends: plume-rt2\nname: short\nstages: [{stage}]\n")
        assert (
            main(["train", str(config), f"--out={out}", f"--precision={precision}", "--workers=0"])
            == 0
        )
        weights.append(load_checkpoint(out / "short.safetensors").network.matcher.prior.weight)
    assert weights[1].isfinite().all() and not torch.equal(*weights)
