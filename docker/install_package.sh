#!/usr/bin/env bash
# Builds the package in the workspace that holds this checkout. The argument is CUDA's major version.
set -euo pipefail
cuda=${1:?usage: $0 CUDA_MAJOR}
checkout=$(realpath "$(dirname "$0")/..")
python=$checkout/.venv-ros/bin/python
export PIP_NO_CACHE_DIR=1

make -C "$checkout" ros-deps
"$python" -m pip install "numpy<2" nvidia-ml-py nvtx "cuda-bindings==$cuda.*"

cd "$checkout/../.."
set +u
# shellcheck source=/dev/null
source "/opt/ros/$ROS_DISTRO/setup.bash"
colcon build --packages-select stereo3d_ros
