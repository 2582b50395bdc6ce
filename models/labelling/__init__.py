"""Labels from a 2D detector: the model hub's detectors, and what `stereo3d label` writes."""
