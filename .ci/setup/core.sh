#!/usr/bin/env bash
# Installs what the core's tests need in a venv: no torch, ROS or TensorRT.
set -euo pipefail
source "$(dirname "$0")/common.sh"
venv=${1:?usage: $0 VENV_DIR [NUMPY_VERSION]}
pins=(${2:+"numpy==$2.*"})
[[ ${2:-} != 1.* ]] || pins+=("${NUMPY_1_PINS[@]}")

echo "Installing the core's tests' Python packages in $venv"
make_venv "${PYTHON:-python3}" "$venv"
pip_install "$venv" "${pins[@]}" hypothesis 'pytest>=8' pytest-timeout --editable "$root[openvino]"
"$venv/bin/python" -c 'import numpy, platform; print("Python", platform.python_version(), "NumPy", numpy.__version__)'
