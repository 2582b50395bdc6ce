"""Filling the fixture `small_disk`."""

import shutil

SIZE = 1 << 20
FILLER = "filler"


def fill(folder, spare=0):
    """Leave at most this many bytes."""
    (folder / FILLER).write_bytes(bytes(shutil.disk_usage(folder).free - spare))
