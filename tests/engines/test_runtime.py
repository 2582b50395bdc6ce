"""The back end, from an empty cache to a clean release, on the stand-in GPU."""

import logging
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from unittest import mock

import numpy as np
import onnx
import pytest

from stereo3d_export.agreement import compare, feeds_for_profiles, generated_feeds
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros import Detector
from stereo3d_ros.backends import open_backend
from stereo3d_ros.backends.tensorrt import TensorRTBackend
from stereo3d_ros.backends.tensorrt.contexts import ContextFactory
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources import open_source
from support.tiny_graph import SPEC, tiny_model


@pytest.fixture(scope="module")
def reference(tiny):
    return ReferenceModel(onnx.load(tiny))


@pytest.fixture(scope="module")
def feeds(reference):
    return generated_feeds(reference.spec)


@pytest.fixture(scope="module")
def filled_cache(tiny, fake_gpu, kernel_library, tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    with pytest.MonkeyPatch.context() as patch, fake_gpu.installed(kernel_library):
        patch.setenv("STEREO3D_CACHE", str(folder))
        assert main(["build", f"--model={tiny}", "--precision=fp32", "--plugin=on"]) == 0
    return folder


@pytest.fixture
def warm(filled_cache, cache):
    """A cache that holds the tiny model's FP32 engine with the plugin."""
    shutil.copytree(filled_cache, cache)


@pytest.fixture(params=["cuda-python", "pycuda"])
def backend(request, warm, gpu, tiny, monkeypatch):
    monkeypatch.setenv("STEREO3D_CUDA", request.param)
    with closing(TensorRTBackend(tiny, "fp32")) as backend:
        yield backend


def assert_same(outputs, expected):
    assert outputs.keys() == expected.keys()
    for name, value in expected.items():
        assert (outputs[name].shape, outputs[name].dtype) == (value.shape, value.dtype)
        np.testing.assert_allclose(outputs[name], value, atol=1e-4, err_msg=name)


def test_results_follow_the_inputs_and_outlive_later_runs(backend, reference, feeds):
    swapped = {**feeds[0], "left": feeds[0]["right"], "right": feeds[0]["left"]}
    frames = [feeds[0], swapped, feeds[1], feeds[0]]
    results = [backend.run(inputs) for inputs in frames]
    backend.close()
    for outputs, inputs in zip(results, frames, strict=True):
        assert_same(outputs, reference.run(inputs))


def test_a_frame_is_one_replay_and_one_wait_with_no_allocation(backend, gpu, feeds):
    backend.run(feeds[0])
    gpu.calls.clear()
    outputs = backend.run(feeds[0])
    assert gpu.calls == {
        "upload": 5,
        "upload bytes": 2 * 128 * 64 + 4 * (24 + 16 + 3),  # a byte for each pixel
        "replay": 1,
        "download": 4,
        "download bytes": sum(each.nbytes for each in outputs.values()),
        "record": 4,
        "synchronize": 1,
        "elapsed": 3,
    }
    step = 0.25e-3
    assert backend.timings == {"upload": 5 * step, "network": step, "download": 4 * step}


def test_an_engine_serves_the_sizes_of_each_profile(gpu, tmp_path):
    model, spec = tiny_model(), replace(SPEC, input_size=(512, 96))
    onnx.helper.set_model_props(model, {"stereo3d": spec.to_json()})
    onnx.save(model, path := tmp_path / "wide.onnx")
    assert main(["build", f"--model={path}", "--precision=fp32", "--plugin=off"]) == 0
    with closing(TensorRTBackend(path, "fp32", plugin=False)) as backend:
        for inputs in feeds_for_profiles(spec):
            assert_same(backend.run(inputs), ReferenceModel(model).run(inputs))


def test_tensorrt_for_rtx_compiles_its_kernels_at_once_and_only_once(rtx, tmp_path):
    engine, config, kernels = (
        mock.create_autospec(each, spec_set=True, instance=True)
        for each in (rtx.ICudaEngine, rtx.IRuntimeConfig, rtx.IRuntimeCache)
    )
    engine.create_runtime_config.return_value = config
    config.create_runtime_cache.return_value = kernels
    kernels.serialize.return_value = memoryview(b"compiled")
    for _ in range(2):
        contexts = ContextFactory(rtx, engine, tmp_path / "engine.kernels")
        contexts.create()
        contexts.save_kernels()
    kernels.deserialize.assert_called_once_with(b"compiled")
    engine.create_execution_context.assert_called_with(config)
    config.set_runtime_cache.assert_called_with(kernels)
    config.set_execution_context_allocation_strategy.assert_called_with(
        rtx.ExecutionContextAllocationStrategy.USER_MANAGED
    )
    assert config.dynamic_shapes_kernel_specialization_strategy.name == "EAGER"


def test_one_thread_owns_the_gpu_whoever_calls(backend, gpu, reference, feeds):
    with ThreadPoolExecutor(4) as callers:
        results = list(callers.map(backend.run, feeds * 4))
    backend.close()
    for outputs, inputs in zip(results, feeds * 4, strict=True):
        assert_same(outputs, reference.run(inputs))
    (owner,) = gpu.threads
    assert owner is not threading.current_thread() and not owner.is_alive()
    with pytest.raises(Stereo3DError, match="closed"):
        backend.run(feeds[0])


def test_it_runs_on_when_capture_fails(backend, gpu, reference, feeds, monkeypatch, caplog):
    monkeypatch.setenv("FAKE_GPU_FAULTS", "no-capture")
    assert_same(backend.run(feeds[0]), reference.run(feeds[0]))
    assert "without a CUDA graph" in caplog.text and not gpu.calls["replay"]
    assert "Stop other programs" not in caplog.text


def test_a_failed_frame_leaks_nothing_and_the_next_works(backend, reference, feeds, monkeypatch):
    with pytest.raises(
        Stereo3DError, match=r"left of shape \(1, 32, 128, 1\).*outside the profile"
    ):
        backend.run({**feeds[0], "left": feeds[0]["left"][:, :32]})
    monkeypatch.setenv("FAKE_GPU_FAULTS", "out-of-memory")
    with pytest.raises(Stereo3DError, match=r"OUT_OF_MEMORY\. Stop other programs"):
        backend.run(feeds[0])
    monkeypatch.delenv("FAKE_GPU_FAULTS")
    assert_same(backend.run(feeds[0]), reference.run(feeds[0]))


def test_layer_times_are_means_in_seconds(backend, feeds):
    assert backend.layer_times(feeds[0], 4) == {"layers": pytest.approx(0.002)}


def test_two_back_ends_keep_their_own_kernels(backend, tiny, reference, feeds):
    with closing(TensorRTBackend(tiny, "fp32")) as second:
        second.run(feeds[0])
    assert_same(backend.run(feeds[0]), reference.run(feeds[0]))


def test_the_first_start_builds_in_a_child_and_the_second_does_not(gpu, tiny, feeds, caplog):
    caplog.set_level(logging.INFO)
    with open_backend("auto", tiny) as backend:
        backend.run(feeds[0])
        assert (backend.name, backend.device, backend.precision) == (
            "tensorrt",
            "Stand-in GPU",
            "fp16",
        )
        assert backend.notice is None and backend.fallback_reason is None
    assert "building the TensorRT engine: Timing tactics 1/2" in caplog.text
    assert gpu.calls["launch"] and not gpu.calls["build"]
    caplog.clear()
    open_backend("auto", tiny).close()
    assert "building" not in caplog.text


@pytest.mark.parametrize(
    ("fault", "reason"), [("plugin-crashes", "crashed"), ("kernel-idle", "disagrees with the CPU")]
)
def test_the_plain_engine_serves_if_the_plugin_is_at_fault(
    gpu, tiny, reference, feeds, monkeypatch, caplog, fault, reason
):
    caplog.set_level(logging.INFO)
    monkeypatch.setenv("FAKE_GPU_FAULTS", fault)
    for builds in (True, False):
        caplog.clear()
        with closing(TensorRTBackend(tiny, "fp32")) as backend:
            assert_same(backend.run(feeds[0]), reference.run(feeds[0]))
        assert reason in backend.notice and backend.notice in caplog.text
        assert ("building" in caplog.text) == builds
    assert not gpu.calls["launch"]


def test_build_gives_a_failed_plugin_another_chance(gpu, warm, tiny, cache, capsys):
    (engine,) = cache.glob("*.engine")
    engine.rename(engine.with_suffix(".failed"))
    assert main(["build", f"--model={tiny}", "--precision=fp32"]) == 0
    assert "with the plugin" in capsys.readouterr().out
    assert not list(cache.glob("*.failed"))


def test_a_cut_off_engine_is_rebuilt_and_never_loaded(gpu, warm, tiny, cache):
    (engine,) = cache.glob("*.engine")
    whole = engine.read_bytes()
    engine.write_bytes(whole[:-1])
    TensorRTBackend(tiny, "fp32").close()
    assert engine.read_bytes() == whole


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"FAKE_GPU_FAULTS": "no-device"}, "cuda-python: .*NO_DEVICE; pycuda: .*NO_DEVICE"),
        ({"STEREO3D_CUDA": "opencl"}, "Use cuda-python or pycuda"),
    ],
)
def test_tensorrt_says_why_it_cannot_run_and_auto_falls_back(
    gpu, tiny, monkeypatch, caplog, variables, reason
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(Stereo3DError, match=reason) as raised:
        open_backend("tensorrt", tiny)
    with open_backend("auto", tiny) as backend:
        assert backend.name != "tensorrt"
        assert str(raised.value) in backend.fallback_reason and str(raised.value) in caplog.text


def test_an_old_tensorrt_is_refused(gpu, tiny, monkeypatch):
    monkeypatch.setattr(sys.modules["tensorrt"], "__version__", "8.6.2")
    with pytest.raises(Stereo3DError, match=r"8\.6\.2 is too old"):
        open_backend("tensorrt", tiny)


def test_a_machine_without_a_driver_is_told_so(no_driver, tiny):
    with pytest.raises(Stereo3DError, match="no NVIDIA driver"):
        open_backend("tensorrt", tiny)


def test_int8_without_calibration_names_the_command(gpu, tiny):
    with pytest.raises(
        Stereo3DError, match=r"stereo3d build --model .* --precision int8 --calibrate"
    ):
        open_backend("tensorrt", tiny, "int8")


def test_the_kernel_serves_inside_the_whole_shipped_model(gpu, shipped, shared_data):
    with open_source(shared_data / "kitti", split="val") as source:
        frame = next(iter(source))
    assert main(["build", "--precision=fp32", "--plugin=on"]) == 0
    cpu = ReferenceModel(onnx.load(shipped))
    with Detector(shipped, "tensorrt", precision="fp32") as detector:
        detector(frame.left, frame.right, frame.rig)
        inputs = detector.graph_inputs(frame.left, frame.right, frame.rig)
        outputs = detector.backend.run(inputs)
    expected = cpu.run(inputs)
    assert gpu.calls["launch"]
    assert min(compare([outputs], [expected], cpu.spec, "fp32").shares.values()) > 0.999
    np.testing.assert_allclose(outputs["boxes"][:5, 7], expected["boxes"][:5, 7], atol=1e-3)
