"""The losses. None waits for the device, so that the host can run ahead of it."""
