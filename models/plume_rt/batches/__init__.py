"""Samples -> the batches of each stage."""
