"""Layers, losses and config parts that the network families share."""
