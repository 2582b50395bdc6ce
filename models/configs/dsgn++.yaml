# DSGN++ (Chen et al., 2022). As in the authors' code; see docs/reference/papers.md.
format_version: 1
name: dsgn++
network:
  architecture: staged
  classes: [Car, Pedestrian, Cyclist]
  input_size: [1248, 320]
  # The authors' range, about KITTI's camera 0: 6 cm to the right of the left one, and 1.65 m up.
  volume_origin: [2, -30.46, -1.35]
  volume_voxel: 0.2
  volume_shape: [288, 304, 20]
  sampling: corners
  backbone:
    encoder: {dilated: first, windows: whole, pretrained: timm/resnet34.tv_in1k}
    neck: {kind: hypercolumn}
    semantic: twin
  volume: {kind: dual-view, form: code, top_alpha: 0.1}
  aggregation: {first_kernel: 1, hourglass_3d: true, skips_3d: none}
  depth: {kind: front-surface}
  head:
    kind: second
    form: code
    anchors:
      Car: {size: [3.9, 1.6, 1.56], matched: 0.6, unmatched: 0.45, bottom: -0.13}
      Pedestrian: {size: [0.8, 0.6, 1.73], bottom: 1.05}
      Cyclist: {size: [1.76, 0.6, 1.73], bottom: 1.05}
  image_head: true
  check_sky: true
data:
  splits: [train]
stages:
  - task: joint
    epochs: 60
    batch: 4
    optimizer: adamw
    learning_rate: 0.001
    weight_decay: 0.0001
    schedule: steps
    warm_up: 1
    decay_at: [50]
    max_gradient: 10
    augmentation:
      {flip: true, turn: 0.1, scale: 0.03, paste: {Car: 7, Pedestrian: 7, Cyclist: 7}, paste_share: 0.9}
