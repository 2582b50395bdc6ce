#!/usr/bin/env bash
# Installs all that the tests need in a venv, with the sourced ROS 2 or else one from wheels.
set -euo pipefail
source "$(dirname "$0")/common.sh"
venv=$(realpath -m "${1:?usage: $0 VENV_DIR}")
python=${PYTHON:-python3}
packages=(g++ git iproute2 python3-numpy python3-venv util-linux)
pins=()

has_python311() {
    python3.11 -c '' 2>/dev/null ||
        apt_install python3.11 2>/dev/null && python3.11 -c '' 2>/dev/null
}

if [ -n "${ROS_DISTRO:-}" ] && "$python" -c 'import rclpy' 2>/dev/null; then
    ros=sourced
    read -ra pins <<<"$(numpy_pins "$python")"
    "$python" -c 'import vision_msgs' 2>/dev/null || packages+=("ros-$ROS_DISTRO-vision-msgs")
elif [ "$(uname -sm)" = "Linux x86_64" ] && has_python311; then
    ros=wheels python=python3.11
    packages+=(cmake)
    "$python" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
        2>/dev/null || packages+=(python3.11-dev)
else
    ros=none
    echo "No ROS 2 is sourced, and its wheels need Python 3.11 on x86_64: the ROS tests will skip."
fi
if grep -qsx ID=debian /etc/os-release; then
    # Ubuntu's chromium is a snap. The ROS 1 cv_bridge, an oracle, must not meet a real ROS 2.
    packages+=(chromium)
    [ $ros = sourced ] || packages+=(python3-cv-bridge python3-sensor-msgs)
fi

# A venv is tied to its ROS, so it is made anew when that changes.
kind="$ros ${ROS_DISTRO:-} $python"
if [ -f "$venv/.kind" ] && [ "$(cat "$venv/.kind")" != "$kind" ]; then rm -rf "$venv"; fi
if [ $ros = sourced ]; then
    make_venv "$python" "$venv" --system-site-packages
else
    make_venv "$python" "$venv"
fi
echo "$kind" >"$venv/.kind"

# pip works on one core. The other takes apt, and then the messages, which need apt's compiler.
trap wait EXIT
apt_install "${packages[@]}" &
apt=$!
inputs=$(cat "$root"/{setup.py,package.xml,.ci/setup/test.sh,.ci/{setup/test-,ros/}requirements.txt} | sha256sum)
is_stale=false
if [ "$(cat "$venv/.installed" 2>/dev/null)" != "$inputs" ] ||
    ! "$venv/bin/python" -c 'from stereo3d_ros.geometry import loops; loops.library()' 2>/dev/null; then
    is_stale=true
fi

install_the_rest() {
    pip_install "$venv" "${pins[@]}" --requirement "$root/.ci/setup/test-requirements.txt" \
        --editable "$root[train,test]"
    if [ "$(uname -sm)" = "Linux x86_64" ]; then
        # JetPack 6's releases, out of the import path: tests/engines/test_oldest.py runs on them.
        oldest=(--upgrade --no-warn-conflicts --only-binary :all: --target)
        pip_install "$venv" "${oldest[@]}" "$venv/oldest/tensorrt" tensorrt-cu12-bindings==10.3.0
        pip_install "$venv" "${oldest[@]}" "$venv/oldest/numpy" numpy==1.26.4 ml_dtypes
    fi
    echo "$inputs" >"$venv/.installed"
}

if $is_stale; then
    echo "Installing the tests' Python packages in $venv"
    if [ $ros = wheels ]; then
        # The list is whole, so there is nothing to resolve. The messages' build runs setuptools,
        # which torch would otherwise replace under it.
        pip_install "$venv" --no-deps --upgrade setuptools --requirement "$root/.ci/ros/requirements.txt"
        pins=(--constraint "$root/.ci/ros/requirements.txt")
    fi
    install_the_rest &
    rest=$!
fi
wait $apt
[ $ros != wheels ] || "$root/.ci/ros/build_messages.sh" "$venv"
if $is_stale; then wait $rest; fi
