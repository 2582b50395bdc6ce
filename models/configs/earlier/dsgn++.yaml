# As release 0.1.0 had it, for the runs and files that were begun on it. Never change it.
format_version: 1
name: dsgn++
network:
  architecture: staged
  classes: [Car, Pedestrian, Cyclist]
  input_size: [1248, 384]
  volume_origin: [2, -30.4, -1.35]
  volume_voxel: 0.2
  volume_shape: [288, 304, 20]
  backbone:
    encoder: {pretrained: timm/resnet34.tv_in1k}
    neck: {kind: u-net, join: concatenate, channels: [96, 96]}
    semantic: twin
  volume: {kind: dual-view}
  aggregation: {first_kernel: 1, hourglass_3d: true}
  depth: {kind: front-surface}
  head: {kind: second}
  image_head: true
data:
  splits: [train]
stages:
  - task: joint
    epochs: 60
    batch: 4
    optimizer: adam
    learning_rate: 0.001
    weight_decay: 0
    schedule: steps
    decay_at: [50]
    max_gradient: 10
    augmentation: {flip: true, paste: {Car: 5, Pedestrian: 5, Cyclist: 5}, paste_share: 0.6}
