"""Run the shipped model on a generated drive, and write an animation and a report."""

import argparse
import itertools
from pathlib import Path

from stereo3d_ros.cli.options import add_detector_options
from stereo3d_ros.cli.run import add_output_options, replay_and_tell
from stereo3d_ros.text.arguments import count

FOLDER = "stereo3d-demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: a new {FOLDER}")
    parser.add_argument("--seed", type=count(0), default=1, help="another seed, another street")
    parser.add_argument("--frames", type=count(), metavar="N", help="at 10 Hz (default: 40)")
    add_output_options(parser)
    add_detector_options(parser)


def run(args: argparse.Namespace) -> int:
    from stereo3d_ros.sources import open_source

    args.out = args.out or (Path(FOLDER) if args.overwrite else _new_folder())
    args.save = [*args.save, "animation", "report"]
    with open_source(f"generated:{args.seed}", frames=args.frames) as source:
        return replay_and_tell(source, args)


def _new_folder() -> Path:
    names = itertools.chain([FOLDER], (f"{FOLDER}-{number}" for number in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())
