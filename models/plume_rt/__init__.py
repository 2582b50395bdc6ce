"""`plume-rt`: a stereo matcher, a metric volume and an RoI head, trained one after another."""
