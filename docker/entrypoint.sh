#!/usr/bin/env bash
# Runs a command with ROS 2 sourced and `stereo3d` on the PATH.
set -e
# shellcheck source=/dev/null
source /opt/stereo3d/install/setup.bash
exec "$@"
