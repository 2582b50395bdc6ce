"""Samples -> augmented batches of whole frames."""
