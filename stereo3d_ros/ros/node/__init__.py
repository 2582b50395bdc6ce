"""The `stereo3d` node: topics in, the front end and the step, topics out."""
