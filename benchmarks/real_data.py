"""--data: the folder of real frames, which data.md lays out and frames.tsv lists."""

import argparse
from pathlib import Path


class MissingData(SystemExit):
    """Ends the benchmark with its message, unless other parts can still be measured."""


class DataFolder:
    """`data / "kitti"` is that path if it exists, so a part that reads nothing needs no --data."""

    def __init__(self, root: str | None = None) -> None:
        self._root = None if root is None else Path(root).expanduser()

    def __truediv__(self, name: str) -> Path:
        if self._root is None:
            fault = f"This needs real frames: give --data a folder that holds {name}/."
        elif (self._root / name).is_dir():
            return self._root / name
        else:
            fault = f"{self._root} has no {name}/."
        raise MissingData(f"{fault} benchmarks/data.md gives the layout and the public sources.")


def add_option(parser: argparse.ArgumentParser) -> None:
    described = "real frames, laid out as benchmarks/data.md says"
    parser.add_argument(
        "--data", type=DataFolder, default=DataFolder(), metavar="DIR", help=described
    )
