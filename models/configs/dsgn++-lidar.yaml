# DSGN++ with a LiDAR scan added to its volume. It trains and validates, and cannot be exported.
extends: dsgn++
name: dsgn++-lidar
network:
  lidar_fusion: true
