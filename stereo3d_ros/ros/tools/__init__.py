"""Programs that talk to a running node: the player, and the profiler's probe."""
