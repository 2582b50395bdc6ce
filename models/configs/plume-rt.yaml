# plume-rt-generated, trained further on generated and real frames together.
format_version: 1
name: plume-rt
licence: CC-BY-NC-SA-3.0
seed: 1
start_from: generated
data:
  generated_scenes: 2000
stages:
  - {task: matching, steps: 14000, batch: 4, learning_rate: 0.003, real_share: 0.5}
  - {task: volume, steps: 7000, batch: 8, learning_rate: 0.003, real_share: 0.25}
  - {task: close-up, steps: 7000, batch: 128, learning_rate: 0.003, weight_decay: 0.2, real_share: 0.1, real_variants: 3}
