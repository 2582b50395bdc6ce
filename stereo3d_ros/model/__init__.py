"""An exported model: what it says about itself, and the pretrained weights."""
