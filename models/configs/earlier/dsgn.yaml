# As release 0.1.0 had it, for the runs and files that were begun on it. Never change it.
format_version: 1
name: dsgn
network:
  architecture: staged
  classes: [Car]
  input_size: [1248, 384]
  volume_origin: [2, -30.4, -1.35]
  volume_voxel: 0.2
  volume_shape: [192, 304, 20]
  norm: group
  backbone:
    encoder:
      stem: strided
      stem_channels: 64
      channels: [32, 64, 128, 192]
      blocks: [3, 6, 12, 4]
      dilations: [1, 1, 1, 2]
    neck: {kind: plain, channels: [256, 32], linear: true}
  volume: {kind: plane-sweep, channels: 64, convs: 2, semantics: false}
  aggregation: {channels_3d: 64, hourglass_3d: true, channels_2d: 128, convs_2d: 2}
  depth: {kind: sweep, loss: regression}
  head: {kind: centerness}
data:
  splits: [train]
stages:
  - {task: joint, epochs: 60, batch: 4, optimizer: adam, learning_rate: 0.001, weight_decay: 0,
     schedule: steps, decay_at: [50], max_gradient: null, augmentation: {flip: true}}
