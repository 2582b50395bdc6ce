"""The trainer, which runs the tasks of any family."""
