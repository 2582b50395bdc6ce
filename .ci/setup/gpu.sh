#!/usr/bin/env bash
# Installs what tests/gpu needs, for this driver, in a venv that sees the system's TensorRT and torch.
set -euo pipefail
source "$(dirname "$0")/common.sh"
venv=${1:?usage: $0 VENV_DIR}
python=${PYTHON:-python3}

cuda=$("$python" -c 'import ctypes
version = ctypes.c_int()
ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
print(version.value // 1000)' 2>/dev/null) || {
    echo "There is no NVIDIA driver here, so every test would skip. See docs/guides/gpu.md." >&2
    exit 1
}
read -ra pins <<<"$(numpy_pins "$python")"
pins+=("cuda-bindings==$cuda.*")
if [ ! -f /etc/nv_tegra_release ]; then # JetPack brings NVRTC
    [ "$cuda" = 12 ] && pins+=(nvidia-cuda-nvrtc-cu12) || pins+=("nvidia-cuda-nvrtc==$cuda.*")
fi
echo "Installing the GPU tests' Python packages in $venv, for CUDA $cuda"
make_venv "$python" "$venv" --system-site-packages
pip_install "$venv" "${pins[@]}" 'pytest>=8' pytest-timeout --editable "$root[train,tensorrt]"
