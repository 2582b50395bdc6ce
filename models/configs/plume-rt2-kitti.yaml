# The weights `kitti`: the default ones, trained further with a quarter of each batch from KITTI.
format_version: 1
name: plume-rt2-kitti
licence: CC-BY-NC-SA-3.0
seed: 1
start_from: default
network:
  architecture: plume-rt2
stages:
  - {task: joint, steps: 464, batch: 64, learning_rate: 0.0015, real_share: 0.25, photo_share: 0.125, reuse: 14, pool: 12288, distillation: 0}
