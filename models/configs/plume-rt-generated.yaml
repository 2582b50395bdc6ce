# The first network, free of KITTI: generated scenes alone.
format_version: 1
name: plume-rt-generated
licence: Apache-2.0
data:
  generated_scenes: 2000
stages:
  - {task: matching, steps: 14000, batch: 4, learning_rate: 0.004}
  - {task: volume, steps: 8000, batch: 8, learning_rate: 0.004}
  - {task: close-up, steps: 4000, batch: 128, learning_rate: 0.004, weight_decay: 0.2}
