"""Recovery of a bag whose index is missing or damaged, as after a power loss.

rosbags refuses such files. Each module's `scan` walks one format from its start and yields every
whole message in file order, without changing the file.
"""
