# PLUMENet-Large.
extends: plume-middle
name: plume-large
network:
  backbone:
    encoder: {blocks: [3, 6, 6, 6]}
    neck: {pyramid_channels: 96}
  aggregation: {channels_3d: 48, channels_2d: 256}
  head: {layers: [3, 3, 6, 6, 3], channels: [48, 128, 192, 256, 384]}
