# LIGA-Stereo (Guo et al., 2021). As in the authors' code; see docs/reference/papers.md.
format_version: 1
name: liga
network:
  architecture: staged
  classes: [Car, Pedestrian, Cyclist]
  input_size: [1248, 320]
  # The authors' range, about KITTI's camera 0: 6 cm to the right of the left one, and 1.65 m up.
  volume_origin: [2, -30.46, -1.35]
  volume_voxel: 0.2
  volume_shape: [288, 304, 20]
  norm: group
  sampling: corners
  backbone:
    encoder: {dilated: first, windows: whole, branch_norm: group, pretrained: timm/resnet34.tv_in1k}
    neck: {kind: u-net, skip_kernel: 3, last_kernel: 1, output_norm: group}
    semantic_neck: {norm: group}
  volume: {kind: plane-sweep}
  depth: {kind: sweep, loss: unimodal}
  head:
    kind: second
    form: code
    anchors:
      Car: {size: [3.9, 1.6, 1.56], matched: 0.6, unmatched: 0.45, bottom: -0.13}
      Pedestrian: {size: [0.8, 0.6, 1.73], bottom: 1.05}
      Cyclist: {size: [1.76, 0.6, 1.73], bottom: 1.05}
  image_head: true
  teacher: true
  check_sky: true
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
