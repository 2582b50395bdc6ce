#!/usr/bin/env bash
# Adds ROS 2 $ROS_DISTRO and colcon to an Ubuntu image.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive
release=1.1.0
codename=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
releases=https://github.com/ros-infrastructure/ros-apt-source/releases/download

apt-get update
apt-get install -y --no-install-recommends ca-certificates curl gcc libc6-dev make python3-venv
curl -fsSL -o /tmp/ros2-apt-source.deb \
    "$releases/$release/ros2-apt-source_$release.${codename}_all.deb"
dpkg -i /tmp/ros2-apt-source.deb
apt-get update
apt-get install -y --no-install-recommends \
    python3-colcon-common-extensions "ros-$ROS_DISTRO-ros-base" "ros-$ROS_DISTRO-vision-msgs"
rm -rf /tmp/ros2-apt-source.deb /var/lib/apt/lists/*
