# As release 0.1.0 had it, for the runs and files that were begun on it. Never change it.
format_version: 1
name: plume-middle
network:
  architecture: staged
  classes: [Car]
  input_size: [1248, 384]
  volume_origin: [2, -32, -0.35]
  volume_voxel: 0.2
  volume_shape: [304, 320, 15]
  backbone:
    encoder:
      stem: pooled
      stem_channels: 32
      channels: [32, 64, 128, 128]
      blocks: [3, 6, 2, 2]
      dilations: [1, 1, 1, 2]
      branch_channels: 32
      branch_kernel: 3
      joined: [2, 4]
    neck: {kind: fpn, context_channels: 128, pyramid_channels: 64, channels: 32, resolution: full}
  volume: {kind: plume, coordinates: false}
  aggregation: {channels_3d: 32, convs_3d: 2, pool: 1, channels_2d: 160, convs_2d: 2, deep: true}
  depth: {kind: occupancy}
  head: {kind: pixor, layers: [2, 3, 6, 6, 3], channels: [32, 96, 192, 256, 384]}
data:
  splits: [train]
stages:
  - {task: depth, epochs: 50, batch: 8, optimizer: adam, learning_rate: 0.001, weight_decay: 0,
     schedule: steps, decay_at: [35, 45], max_gradient: null}
  - {task: detection, epochs: 50, batch: 8, optimizer: adam, learning_rate: 0.01, weight_decay: 0,
     schedule: steps, decay_at: [30, 45], max_gradient: null}
