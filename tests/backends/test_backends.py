import logging
import os
import subprocess
import sys
from dataclasses import replace
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import onnx
import pytest

from stereo3d_export.precision import lowered
from stereo3d_ros import Detector, Mounting, Stereo3DError, StereoRig
from stereo3d_ros.backends import (
    BACKENDS,
    BackendAdapter,
    NotInstalledError,
    cores,
    open_backend,
    precisions_of,
    read_spec,
    registry,
)
from stereo3d_ros.backends.onnx_runtime import CpuBackend
from stereo3d_ros.backends.onnx_runtime_library import import_onnxruntime
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.sources.generated import generate_scene
from support.manual import ROOT
from support.tiny_graph import tiny_model

MODEL = model_path(None)
RIG = StereoRig(300, 300, 200, 70, 0.5, 400, 160, mounting=Mounting(1.6))


@pytest.fixture(scope="module")
def street():
    return generate_scene(3, RIG)


@pytest.fixture(scope="module")
def reference(street):
    with Detector(backend="cpu", precision="fp32", threads=1) as detector:
        inputs = detector.graph_inputs(street.left, street.right, RIG)
        return inputs, detector.backend.run(inputs)


def test_one_detector_serves_several_image_sizes(street):
    with Detector(backend=" CPU ", threads=1) as detector:
        depths = [
            detector(street.left[:rows], street.right[:rows], replace(RIG, height=rows)).depth(0)
            for rows in (160, 128, 90, 160)
        ]
    assert [len(depth) for depth in depths] == [160, 128, 90, 160]
    assert np.isfinite(depths[0]).all() and np.array_equal(depths[0], depths[3])


@pytest.mark.parametrize(
    ("precision", "pixels", "share"), [("fp32", 1e-3, 0.995), ("bf16", 0.05, 0.9)]
)
def test_openvino_gives_the_cpus_result(reference, precision, pixels, share):
    inputs, expected = reference
    try:
        backend = open_backend("openvino", MODEL, precision, threads=1)
    except Stereo3DError as error:
        if "no bfloat16" not in str(error):
            raise
        pytest.skip(str(error))
    with backend:
        found = backend.run(inputs)
        backend.run(inputs | {"right": inputs["left"]})  # It must leave `found` alone.
    assert np.median(np.abs(found["disparity"] - expected["disparity"])) < pixels
    assert (found["voxels"] == expected["voxels"]).mean() > share
    assert found["boxes"][0, 7] == pytest.approx(expected["boxes"][0, 7], abs=pixels)
    assert (precision == "bf16") == (
        np.abs(found["confidence"] - expected["confidence"]).mean() > 1e-5
    )


@pytest.mark.parametrize("name", ["cpu", "openvino"])
def test_layers_are_timed(reference, name):
    with open_backend(name, MODEL, threads=1) as backend:
        times = backend.layer_times(reference[0], 2)
    assert sum(seconds for layer, seconds in times.items() if "Conv" in layer) > 0


def test_no_telemetry_is_started(tmp_path):
    # OpenVINO sends all its reports through this package. This one only says that it was loaded.
    (tmp_path / "openvino_telemetry.py").write_text("print('REPORTED'); raise ImportError")
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    environment["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])

    def output_of(code):
        command = [sys.executable, "-c", code]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    assert "REPORTED" in output_of("import openvino")
    ours = output_of(
        "import os, numpy, stereo3d_ros\n"
        "image = numpy.zeros((64, 64), 'uint8')\n"
        "rig = stereo3d_ros.StereoRig(64, 64, 32, 32, 0.1, 64, 64)\n"
        "stereo3d_ros.Detector(backend='openvino')(image, image, rig)\n"
        "print('off', os.environ['ORT_DISABLE_TELEMETRY'])"
    )
    assert ours == "off 1\n"


def without_metadata(model):
    del model.metadata_props[:]


def from_the_future(model):
    onnx.helper.set_model_props(model, {"stereo3d": '{"format_version": 99}'})


def without_voxels(model):
    model.graph.output.pop()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (b"", "cannot load"),
        (b"version https://git-lfs.github.com/spec/v1\n", "cannot load"),
        (slice(100_000), "cannot load"),
        (without_metadata, "no 'stereo3d' metadata"),
        (from_the_future, "format version 99"),
        (without_voxels, r"other inputs or outputs.*\(voxels\)"),
    ],
)
def test_a_broken_model_is_one_clear_line(tmp_path, capfd, caplog, damage, words):
    if isinstance(damage, slice):
        damage = MODEL.read_bytes()[damage]
    elif callable(damage):
        damage(model := onnx.load(MODEL))
        damage = model.SerializeToString()
    (path := tmp_path / "broken.onnx").write_bytes(damage)
    with pytest.raises(Stereo3DError, match=words) as caught:
        Detector(path)
    assert str(path) in str(caught.value) and "\n" not in str(caught.value)
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_openvino_runs_a_graph_that_leaves_an_input_unread(street, tmp_path):
    onnx.save(tiny_model(), tmp_path / "tiny.onnx")
    with Detector(tmp_path / "tiny.onnx", "cpu") as detector:
        inputs = detector.graph_inputs(street.left, street.right, RIG)
        expected = detector.backend.run(inputs)["boxes"]
    with open_backend("openvino", tmp_path / "tiny.onnx", "fp32") as backend:
        assert backend.run(inputs)["boxes"] == pytest.approx(expected, abs=1e-3)
        assert backend.layer_times(inputs, 1)


def test_a_checkpoint_or_a_folder_is_not_a_model(tmp_path):
    (tmp_path / "a.safetensors").write_bytes(b"x")
    with pytest.raises(Stereo3DError, match="is a checkpoint"):
        Detector(tmp_path / "a.safetensors")
    with pytest.raises(Stereo3DError, match="is not a file"):
        Detector(tmp_path)
    with pytest.raises(Stereo3DError, match="shipped models are default, generated, kitti"):
        Detector("genrated")


@pytest.fixture
def cpu_only_runtime():
    runtime = import_onnxruntime()
    if "CUDAExecutionProvider" in runtime.get_available_providers():
        pytest.skip("this ONNX Runtime has CUDA")
    return runtime


def test_cuda_without_its_package_says_what_to_install(cpu_only_runtime):
    with pytest.raises(NotInstalledError, match=r"pip install 'onnxruntime-gpu\[cuda,cudnn\]'"):
        open_backend("cuda", MODEL)


def test_a_mixed_install_is_named(cpu_only_runtime, monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda name: "1.20")
    with pytest.raises(Stereo3DError, match="both installed"):
        open_backend("cuda", MODEL)


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_silent_fallback_from_cuda_is_an_error(cpu_only_runtime, monkeypatch):
    # The real session then takes the CPU, as it does where CUDA's libraries are missing.
    providers = ["CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(cpu_only_runtime, "get_available_providers", lambda: providers)
    monkeypatch.setattr("stereo3d_ros.backends.driver.require_driver", lambda: (13, 0))
    with pytest.raises(Stereo3DError, match=r"took the CPU.*nvidia-smi"):
        open_backend("cuda", MODEL)


class FailsToRun(CpuBackend):
    name = "faulty"

    def run(self, inputs):
        raise Stereo3DError("out of memory.")


def test_auto_falls_back_and_says_why(reference, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "openvino", None)
    backends = {
        "broken": "no_such_library:Backend",
        "faulty": f"{__name__}:FailsToRun",
        **{name: BACKENDS[name] for name in ("openvino", "cpu")},
    }
    monkeypatch.setattr(registry, "BACKENDS", backends)
    with caplog.at_level(logging.INFO), open_backend("auto", MODEL, "fp32", 1) as backend:
        assert np.array_equal(backend.run(reference[0])["voxels"], reference[1]["voxels"])
    assert backend.name == "cpu" and "with cpu in fp32 on CPU, 1 thread" in caplog.text
    for words in ("no_such_library", "faulty: out of memory", "pip install openvino"):
        assert words in backend.fallback_reason
        assert (words in caplog.text) == ("openvino" not in words)  # only what is there and fails
    assert sum(record.levelno == logging.WARNING for record in caplog.records) == 2
    with pytest.raises(Stereo3DError, match="out of memory"):
        open_backend("faulty", MODEL).run(reference[0])


def test_a_start_with_no_gpu_says_only_what_runs(cpu_only_runtime, monkeypatch, caplog):
    monkeypatch.setattr("stereo3d_ros.backends.driver.DRIVER_LIBRARY", "libabsent.so")
    with caplog.at_level(logging.INFO):
        (backend := open_backend("auto", MODEL, threads=1)).close()
    how = f"openvino in {backend.precision}"
    assert caplog.messages == [f"Running plume-rt2 with {how} on CPU, 1 thread."]


def test_an_openvino_that_is_broken_is_not_called_absent(tmp_path, monkeypatch, caplog):
    (tmp_path / "openvino.py").write_text("import its_missing_part")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "openvino", raising=False)
    monkeypatch.setattr(registry, "BACKENDS", {n: BACKENDS[n] for n in ("openvino", "cpu")})
    assert open_backend("auto", MODEL).name == "cpu"
    assert "OpenVINO does not load (No module named 'its_missing_part')" in caplog.text


def test_a_back_end_whose_library_is_absent_is_not_a_failure(tmp_path, monkeypatch):
    (tmp_path / "new_backend.py").write_text("import no_such_library")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(BACKENDS, "new", "new_backend:Backend")
    assert registry.precisions_of("new") == ("fp32",)
    with pytest.raises(NotInstalledError, match="new back end needs no_such_library"):
        open_backend("new", MODEL)


def test_auto_goes_no_further_than_the_cpu(monkeypatch):
    backends = {"cpu": BACKENDS["cpu"], "faulty": f"{__name__}:FailsToRun"}
    monkeypatch.setattr(registry, "BACKENDS", backends)
    assert open_backend("auto", MODEL, "fp16").name == "cpu"


def test_a_missing_onnx_runtime_names_this_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(NotInstalledError, match="not installed for") as caught:
        open_backend("cpu", MODEL)
    assert sys.executable in str(caught.value)


def test_a_precision_that_cannot_be_had_is_refused_or_under_auto_reported(monkeypatch, caplog):
    with pytest.raises(Stereo3DError, match="runs fp32 or int8, not fp16"):
        open_backend("cpu", MODEL, "FP16")
    monkeypatch.setattr(registry, "BACKENDS", {n: BACKENDS[n] for n in ("openvino", "cpu")})
    assert open_backend("auto", MODEL, "fp16").name == "cpu"
    assert "No back end here runs fp16" in caplog.text


@pytest.mark.parametrize(("quota", "expected"), [("max 100000", 3), ("150000 100000", 2)])
def test_threads_follow_the_affinity_mask_and_the_quota(tmp_path, monkeypatch, quota, expected):
    for cpu in range(8):
        (folder := tmp_path / f"cpu{cpu}/topology").mkdir(parents=True)
        (folder / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}\n")
    (tmp_path / "cpu.max").write_text(f"{quota}\n")
    monkeypatch.setattr(cores, "_CPUS", tmp_path)
    monkeypatch.setattr(cores, "_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2, 4, 5})
    assert cores.usable_cores() == expected


def test_openvino_runs_a_model_that_was_exported_in_fp16_as_it_is(reference, tmp_path):
    onnx.save(lowered(onnx.load(MODEL), "fp16"), path := tmp_path / "half.onnx")
    with open_backend("openvino", path, threads=1) as backend:
        found = backend.run(reference[0])
    assert backend.precision == "fp32"
    assert np.median(np.abs(found["disparity"] - reference[1]["disparity"])) < 0.02


def test_a_signal_is_survived_after_openvino_back_ends_were_dropped_oldest_first():
    program = """
import gc, signal
from stereo3d_ros import Detector
first, second = Detector(backend="openvino"), Detector(backend="openvino")
del first
gc.collect()
del second
gc.collect()
signal.signal(signal.SIGINT, lambda *_: print("handled"))
signal.raise_signal(signal.SIGINT)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "handled\n")


class Minimal:
    """All that release 0.1.0 asked of a user's back end."""

    name, device = "minimal", "paper"

    def __init__(self, model_path, precision, threads):
        self.spec = read_spec(model_path)

    def run(self, inputs):
        self.timings = {"network": 0.5}
        return inputs

    def close(self):
        pass


def test_a_back_end_without_the_optional_members_gets_their_defaults(monkeypatch):
    model = ROOT / "tests/formats/model-v1.onnx"
    monkeypatch.setitem(sys.modules, "users_module", SimpleNamespace(Minimal=Minimal))
    monkeypatch.setitem(BACKENDS, "minimal", "users_module:Minimal")
    assert precisions_of("minimal") == ("fp32", "fp16", "bf16", "int8")
    for backend in (open_backend("minimal", model), BackendAdapter(Minimal(model, None, None))):
        assert (backend.name, backend.spec.name) == ("minimal", "tiny")
        assert (backend.precision, backend.notice, backend.fallback_reason) == (None, None, None)
        assert (backend.timings, backend.layer_times({}, 1)) == ({}, {})
        backend.run({})
        assert backend.timings == {"network": 0.5}
        with pytest.raises(AttributeError, match="timing"):
            _ = backend.timing
