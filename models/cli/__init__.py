"""The `label`, `train` and `export` commands."""
