# Each target sets up all that it needs: see docs/guides/install.md and docs/development/contributing.md.
SHELL := bash
PYTHON ?= python3
export PYTHON
OUT ?= out/demo
# Packages are installed uncompiled, and compile what is used on first import. Container images
# often set this variable, with which each of the tests' processes would compile it all again.
unexport PYTHONDONTWRITEBYTECODE

# `make test CPU=avx2` holds the libraries to AVX2, so that they round as on a CPU without AVX-512.
ifeq ($(CPU),avx2)
export ATEN_CPU_CAPABILITY := avx2
export ONEDNN_MAX_CPU_ISA := AVX2
export MKL_ENABLE_INSTRUCTIONS := AVX2
export OPENBLAS_CORETYPE := Haswell
export NPY_DISABLE_CPU_FEATURES := X86_V4 AVX512_ICL AVX512_SPR
export OPENCV_CPU_DISABLE := AVX512-SKX
export OPENCV_IPP := avx2
else ifeq ($(origin CPU),command line)
$(error CPU is '$(CPU)'. Give CPU=avx2, or leave it out)
endif

TEST_BIN := .venv-test/bin
# Plugins that a sourced ROS 2 brings are for other pytest versions, so only ours are loaded.
pytest = env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(1)/python -m pytest -p pytest_timeout --timeout 600

CORE_TESTS := $(addprefix tests/,geometry perception tracking sources replay evaluation backends calibration)
CORE_VENV = .venv-core$(shell $(PYTHON) -V | grep -o '3\.[0-9]*')$(NUMPY:%=-numpy%)

.PHONY: demo test test-core test-gpu ros-deps clean test-env lint ruff mypy test-install test-offline

demo: .venv/.ready
	.venv/bin/stereo3d demo --out $(OUT) --overwrite

# mypy and the installs give way to the other tests, but not so far that they would end last.
test: test-env
	$(MAKE) --no-print-directory ruff
	$(MAKE) --no-print-directory --jobs 3 --output-sync SPARE='nice -n 3' \
		test-offline test-install mypy

# The tests that need no torch, ROS or browser: make test-core PYTHON=python3.10 NUMPY=1.26
test-core:
	.ci/setup/core.sh $(CORE_VENV) $(NUMPY)
	$(call pytest,$(CORE_VENV)/bin) -m "not ros and not browser" $(CORE_TESTS) $(ARGS)

# All that needs an NVIDIA GPU. Without TensorRT, its tests skip and those of CUDA alone run.
test-gpu:
	.ci/setup/gpu.sh .venv-gpu
	$(call pytest,.venv-gpu/bin) -rsfEP tests/gpu $(ARGS)
	.venv-gpu/bin/python benchmarks/network_gpu.py

# What colcon and rosdep cannot install, in .venv-ros.
ros-deps:
	.ci/setup/ros_deps.sh .venv-ros

clean:
	rm -rf .venv .venv-test .venv-ros .venv-gpu .venv-core* build dist *.egg-info .*_cache
	rm -f stereo3d_ros/geometry/*.so

.venv/.ready: setup.py package.xml stereo3d_ros/geometry/loops.c .ci/setup/base.sh
	.ci/setup/base.sh .venv
	touch $@

test-env:
	.ci/setup/test.sh .venv-test

lint: ruff mypy

ruff:
	$(TEST_BIN)/ruff check .
	$(TEST_BIN)/ruff format --check .

mypy:
	$(SPARE) $(TEST_BIN)/mypy

# Behind the others, one test can last a long time.
test-install:
	$(SPARE) $(call pytest,$(TEST_BIN)) --timeout 3600 -m install \
		tests/packaging tests/models/test_papers.py

# Tests run side by side, so a library's threads would only spin while they wait for a core: a
# training test then takes three times the CPU time.
test-offline test-install: export OMP_NUM_THREADS := 1
test-offline test-install: export OPENBLAS_NUM_THREADS := 1
test-offline test-install: export OPENCV_FOR_THREADS_NUM := 1

# One worker more than cores, as ROS tests spend much of their time waiting.
# In a private network where the system allows one. Outside of it, the ROS tests skip.
test-offline:
	$(shell .ci/ros/isolated.sh true 2>/dev/null && echo .ci/ros/isolated.sh) \
	$(call pytest,$(TEST_BIN)) -p xdist.plugin -m "not install" \
		--numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)
