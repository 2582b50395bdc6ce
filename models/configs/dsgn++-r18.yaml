# DSGN++ on a ResNet-18, with one upsampling head for both views.
extends: dsgn++
name: dsgn++-r18
network:
  backbone:
    encoder: {blocks: [2, 2, 2, 2], pretrained: timm/resnet18.a1_in1k}
    semantic: shared
