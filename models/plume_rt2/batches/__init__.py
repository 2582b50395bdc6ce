"""From scenes, real frames and photographs to batches on the device."""
