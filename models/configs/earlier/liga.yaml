# As release 0.1.0 had it, for the runs and files that were begun on it. Never change it.
format_version: 1
name: liga
network:
  architecture: staged
  classes: [Car, Pedestrian, Cyclist]
  input_size: [1248, 320]
  volume_origin: [2, -30.4, -1.35]
  volume_voxel: 0.2
  volume_shape: [288, 304, 20]
  norm: group
  backbone:
    encoder: {pretrained: timm/resnet34.tv_in1k}
    neck: {kind: u-net}
  volume: {kind: plane-sweep}
  depth: {kind: sweep, loss: unimodal}
  head: {kind: second}
  image_head: true
  teacher: true
data:
  splits: [train]
stages:
  - task: teacher
    epochs: 80
    batch: 32
    optimizer: adamw
    learning_rate: 0.003
    weight_decay: 0.01
    schedule: one-cycle
    max_gradient: 10
    augmentation:
      {flip: true, turn: 0.785, scale: 0.05, paste: {Car: 20, Pedestrian: 15, Cyclist: 15}}
  - {task: joint, epochs: 60, batch: 8, optimizer: adamw, learning_rate: 0.001,
     weight_decay: 0.0001, schedule: steps, warm_up: 1, decay_at: [50], max_gradient: 10,
     augmentation: {flip: true}}
