#!/usr/bin/env bash
# Puts the pip-only dependencies in a venv that also sees the system's packages. Nothing outside the
# venv changes, so the system's NumPy and every other node stay as they are.
set -euo pipefail
source "$(dirname "$0")/common.sh"
venv=$(realpath -m "${1:?usage: $0 VENV_DIR}")
python=${ROS_PYTHON:-/usr/bin/python3}

make_venv "$python" "$venv" --system-site-packages
touch "$venv/COLCON_IGNORE"
read -ra pins <<<"$(numpy_pins "$python")"
# pip cannot install only a package's dependencies, and the package itself is colcon's to install.
# PYTHONPATH is dropped so that pip does not find, and try to remove, an earlier colcon build.
unset PYTHONPATH
pip_install "$venv" "${pins[@]}" --editable "$root"
"$venv/bin/python" -m pip uninstall --quiet --yes stereo3d_ros
echo "Now, in the workspace: colcon build --packages-select stereo3d_ros"
