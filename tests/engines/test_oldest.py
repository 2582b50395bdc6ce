"""The plugin's and the runtime's tests again, on the oldest TensorRT and NumPy that are claimed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support import gpu_tools

HERE = Path(__file__).parent
TESTS = (
    "test_plugin.py",
    "test_stand_in.py",
    "test_runtime.py::test_results_follow_the_inputs_and_outlive_later_runs[cuda-python]",
    "test_runtime.py::test_layer_times_are_means_in_seconds[cuda-python]",
)
PROGRAM = """
import sys, numpy, pytest
from support.fake_gpu.bindings import real
print("versions:", real.__version__, numpy.__version__)
sys.exit(pytest.main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def empty_libraries(fake_gpu, tmp_path_factory):
    folder = tmp_path_factory.mktemp("libraries")
    source = "".join(f"long {name}() {{ return 0; }}" for name in fake_gpu.bindings.SYMBOLS)
    for name in fake_gpu.bindings.LIBRARIES:
        options = ["-shared", "-x", "c", "-", f"-Wl,-soname,{name}", "-o", folder / name]
        subprocess.run([gpu_tools.program("g++"), *options], input=source.encode(), check=True)
    return folder


@pytest.mark.parametrize(("tensorrt", "numpy"), [("10.3", "1.26"), ("10.3", ""), ("11", "1.26")])
def test_they_pass_there(fake_gpu, empty_libraries, tensorrt, numpy):
    search, environment = [HERE.parent], os.environ.copy()
    if tensorrt == "10.3":
        search.append(gpu_tools.oldest("tensorrt"))
        environment[fake_gpu.bindings.OLDEST_VARIABLE] = str(empty_libraries)
    if numpy:
        search.append(gpu_tools.oldest("numpy"))
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [*search, *filter(None, sys.path)]))
    command = [sys.executable, "-c", PROGRAM, "-q", "-p", "no:cacheprovider", *TESTS]
    done = subprocess.run(command, cwd=HERE, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr
    _, found_tensorrt, found_numpy = done.stdout.split()[:3]
    assert found_tensorrt.startswith(tensorrt) and found_numpy.startswith(numpy)
