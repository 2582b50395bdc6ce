import pytest

from stereo3d_ros.model.pretrained import model_path
from support import gpu_tools, host_kernel
from support.tiny_graph import tiny_model


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Each test has its own engine cache."""
    monkeypatch.setenv("STEREO3D_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def shipped():
    return model_path(None)


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("tiny") / "tiny.onnx"
    path.write_bytes(tiny_model().SerializeToString())
    return path


@pytest.fixture(scope="session")
def rtx():
    return gpu_tools.module("tensorrt_rtx")


@pytest.fixture(scope="session")
def bindings():
    """TensorRT's real ones, under the stand-in."""
    return gpu_tools.module("support.fake_gpu.bindings").real


@pytest.fixture(scope="session")
def builder_bindings(bindings):
    """Real ones with the builder's classes, which the lean ones lack."""
    return bindings if hasattr(bindings, "Builder") else gpu_tools.module("tensorrt_rtx")


@pytest.fixture(scope="session")
def kernel_library(tmp_path_factory):
    gpu_tools.program("g++")
    return host_kernel.compile_for_host(tmp_path_factory.mktemp("kernel"))


@pytest.fixture(scope="session")
def fake_gpu(bindings):
    gpu_tools.module("cuda.bindings.driver")
    return gpu_tools.module("support.fake_gpu")


@pytest.fixture
def gpu(fake_gpu, kernel_library):
    """The stand-in GPU, on which a test may leave nothing behind."""
    with fake_gpu.installed(kernel_library) as machine:
        yield machine
    assert machine.leaks() == []


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.setattr("stereo3d_ros.backends.driver.DRIVER_LIBRARY", "libabsent.so")
