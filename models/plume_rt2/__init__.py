"""`plume-rt2`: large objects from the metric volume, people from the image, range from stereo."""
