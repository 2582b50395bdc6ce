# DSGN (Chen et al., 2020), the network for cars. As in the authors' code; see docs/reference/papers.md.
format_version: 1
name: dsgn
network:
  architecture: staged
  classes: [Car]
  input_size: [1248, 384]
  # The authors' range, about KITTI's camera 0: 6 cm to the right of the left one, and 1.65 m up.
  volume_origin: [2, -30.46, -1.35]
  volume_voxel: 0.2
  volume_shape: [192, 304, 20]
  norm: group
  sampling: corners
  backbone:
    encoder:
      stem: strided
      stem_channels: 64
      channels: [32, 64, 128, 192]
      blocks: [3, 6, 12, 4]
      dilations: [1, 1, 1, 2]
      norm: group
      windows: whole
      branch_norm: group
    neck: {kind: plain, channels: [256, 32], linear: true, norm: group}
    semantic_neck: {channels: [64, 32], norm: group}
  volume: {kind: plane-sweep, channels: 64, convs: 2, costs: true}
  aggregation: {channels_3d: 64, hourglass_3d: true, skips_3d: linear, channels_2d: 128}
  depth: {kind: sweep, loss: regression}
  head:
    kind: centerness
    form: code
    positives: 0.25
    beta: 0.1111
    anchors: {Car: {size: [3.9, 1.6, 1.56], bottom: 0.045}}
  check_sky: true
data:
  splits: [train]
stages:
  - {task: joint, epochs: 60, batch: 4, optimizer: adam, learning_rate: 0.00025, weight_decay: 0,
     schedule: steps, warm_up: 1, decay_at: [40], max_gradient: null, augmentation: {flip: true}}
