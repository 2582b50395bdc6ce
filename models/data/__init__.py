"""The data pipeline: a KITTI folder or the scene generator -> `Sample`s, for every family."""
