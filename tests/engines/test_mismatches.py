"""Machines whose parts do not suit each other, on the stand-in GPU."""

import platform
import subprocess
import sys

import pytest

from stereo3d_export.agreement import compare, generated_feeds
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros.backends import cores, open_backend
from stereo3d_ros.backends.open_vino import import_openvino
from stereo3d_ros.backends.tensorrt.library import load_library
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from support.tiny_graph import SPEC, tiny_model


@pytest.fixture(scope="module")
def expected():
    """A pair's inputs, and ONNX Runtime's outputs."""
    inputs = generated_feeds(SPEC)[0]
    return inputs, ReferenceModel(tiny_model()).run(inputs)


@pytest.fixture
def cores_off(tmp_path, monkeypatch):
    """An AGX Orin in its 30 W mode, where importing ONNX Runtime would abort the process."""
    for name, listed in {"present": "0-11", "online": "0-7", "offline": "8-11"}.items():
        (tmp_path / name).write_text(f"{listed}\n")
    monkeypatch.setattr(cores, "_CPUS", tmp_path)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setitem(sys.modules, "onnxruntime", Aborting())


class Aborting:
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        pytest.fail("ONNX Runtime was used")


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_a_jetson_with_cores_off_builds_and_serves(gpu, tiny, expected, cores_off, precision):
    calibrate = ["--calibrate=generated:1", "--frames=1"] * (precision == "int8")
    options = [f"--model={tiny}", f"--precision={precision}", "--plugin=on", *calibrate]
    assert main(["build", *options]) == 0
    with open_backend("auto", tiny, precision) as backend:
        assert backend.name == "tensorrt"
        assert compare([backend.run(expected[0])], [expected[1]], SPEC, precision).holds


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_openvino_stands_in_there_whatever_the_precision(
    tiny, cores_off, precision, monkeypatch, caplog
):
    monkeypatch.setattr("stereo3d_ros.backends.driver.DRIVER_LIBRARY", "libabsent.so")
    with open_backend("auto", tiny, precision) as backend:
        assert (backend.name, backend.precision) == ("openvino", "fp32")
    assert f"No back end here runs {precision}" in caplog.text
    monkeypatch.setitem(sys.modules, "openvino", None)
    with pytest.raises(Stereo3DError, match="cores are off"):
        open_backend("auto", tiny, precision)


def test_what_needs_onnx_runtime_there_names_the_cure(tiny, cores_off, monkeypatch):
    cure = r"cores are off, as 8-11 are here.*nvpmodel"
    with pytest.raises(Stereo3DError, match=cure):
        open_backend("cpu", tiny)
    assert open_backend("auto", tiny).name == "openvino"
    monkeypatch.setattr("stereo3d_export.reference.shared_core", import_openvino)
    monkeypatch.setitem(sys.modules, "openvino", None)
    with pytest.raises(Stereo3DError, match=cure):
        ReferenceModel(tiny_model())


def test_opening_a_model_loads_no_inference_library(tiny):
    code = "import sys, pathlib, stereo3d_ros.backends.tensorrt as t, stereo3d_ros.backends as b; "
    code += "b.read_spec(pathlib.Path(sys.argv[1])); "
    code += "sys.exit(bool({'onnxruntime', 'openvino'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code, tiny], check=True)


def test_bindings_that_are_newer_than_the_driver_are_refused_before_any_build(
    gpu, tiny, monkeypatch
):
    monkeypatch.setenv("FAKE_GPU_FAULTS", "old-driver")
    monkeypatch.setenv("STEREO3D_CUDA", "cuda-python")
    with pytest.raises(Stereo3DError, match=r"only up to 12\.6.*'cuda-bindings==12\.\*'"):
        open_backend("tensorrt", tiny)
    assert not gpu.calls


def test_a_tensorrt_for_a_newer_cuda_is_refused(gpu, tiny, tmp_path, monkeypatch):
    (folder := tmp_path / "tensorrt_cu13_libs-10.3.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: tensorrt_cu13_libs\nVersion: 10.3.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    load_library()
    monkeypatch.setenv("FAKE_GPU_FAULTS", "old-driver")
    with pytest.raises(Stereo3DError, match="tensorrt_cu13_libs is for CUDA 13"):
        open_backend("tensorrt", tiny)


def test_a_missing_dla_library_names_its_package(gpu, tiny, tmp_path, monkeypatch):
    error = "libnvdla_compiler.so: cannot open shared object file"
    (tmp_path / "tensorrt.py").write_text(f"raise ImportError({error!r})")
    monkeypatch.syspath_prepend(tmp_path)
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "tensorrt")
        with pytest.raises(Stereo3DError, match="apt install nvidia-l4t-dla-compiler"):
            open_backend("tensorrt", tiny)


def test_an_onnx_runtime_for_a_newer_cuda_is_refused(gpu, tiny, monkeypatch):
    import onnxruntime

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(onnxruntime, "cuda_version", "13.0")
    monkeypatch.setenv("FAKE_GPU_FAULTS", "old-driver")
    with pytest.raises(Stereo3DError, match=r"onnxruntime-gpu .* is for CUDA 13.* for CUDA 12"):
        open_backend("cuda", tiny)
