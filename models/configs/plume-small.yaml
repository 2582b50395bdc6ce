# PLUMENet-Small.
extends: plume-middle
name: plume-small
network:
  backbone:
    encoder: {channels: [8, 16, 32, 32], branch_channels: 8}
    neck: {context_channels: 32, pyramid_channels: 32}
  aggregation: {channels_3d: 12, channels_2d: 96}
  head: {channels: [32, 96, 128, 192, 192]}
