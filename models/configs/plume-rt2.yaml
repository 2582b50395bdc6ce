# The default weights: generated scenes and photographs, and nothing of KITTI's.
format_version: 1
name: plume-rt2
licence: Apache-2.0
network:
  architecture: plume-rt2
stages:
  - {task: joint, steps: 5367, batch: 64, learning_rate: 0.004, photo_share: 0.125, reuse: 14, pool: 12288}
