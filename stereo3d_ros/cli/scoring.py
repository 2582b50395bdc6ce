"""What `eval`, `report` and `compare` share."""

import argparse
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import check_replaceable, locked_files, write_file
from stereo3d_ros.text.arguments import number

if TYPE_CHECKING:
    from stereo3d_ros.evaluation.reading import EvalOptions
    from stereo3d_ros.evaluation.thresholds import Check

LIMIT_BROKEN = 3
RESULTS_HELP = "the --out of stereo3d run, a bag with detections, or KITTI result files"


def add_truth_options(parser: argparse.ArgumentParser) -> None:
    """Where the truth is, and which topics of a bag to read."""
    group = parser.add_argument_group("truth (default: what the run's input holds)")
    group.add_argument(
        "--truth",
        metavar="LABELS",
        help="a folder of KITTI label files, a KITTI tracking file, a bag, or a KITTI data set",
    )
    group.add_argument("--split", metavar="FILE", help="the frames to score: a file, or its name")
    group.add_argument("--input", help="the recording that was run, for its LiDAR and images")
    group.add_argument(
        "--score-threshold",
        type=number(-math.inf, math.inf),
        metavar="S",
        help="leave weaker boxes out of every score but AP (default: the run's own)",
    )
    group = parser.add_argument_group("bags (default: found by name)")
    for name, kind in (
        ("detections", "Detection3DArray"),
        ("occupancy", "PointCloud2"),
        ("truth", "Detection3DArray"),
        ("lidar", "PointCloud2"),
    ):
        group.add_argument(f"--{name}-topic", metavar="TOPIC", help=f"a {kind}")
    group.add_argument(
        "--tolerance",
        type=number(0, 1, "seconds"),
        metavar="S",
        help="between the stamps of a result and of its truth (default: 0.02)",
    )


def options_from(args: argparse.Namespace) -> "EvalOptions":
    """What `add_truth_options` describes."""
    from stereo3d_ros.evaluation.reading import EvalOptions

    given = {field.name: getattr(args, field.name) for field in fields(EvalOptions)}
    return EvalOptions(**{name: value for name, value in given.items() if value is not None})


def add_json_option(parser: argparse.ArgumentParser) -> None:
    """--json alone takes the place of the tables; with a file, it comes beside them."""
    parser.add_argument(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="print JSON in place of the tables, or write it to FILE as well",
    )


def add_limit_option(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    """A flag that takes METRIC=VALUE, any number of times."""
    parser.add_argument(
        flag,
        type=_limit,
        action="append",
        default=[],
        metavar="METRIC=VALUE",
        help=f"exit with {LIMIT_BROKEN} {meaning}; may be repeated, and * matches any text",
    )


def _limit(text: str) -> tuple[str, float]:
    from stereo3d_ros.text import parse_number

    name, equals, value = text.rpartition("=")
    if not (name.strip() and equals) or name.rstrip().endswith(("<", ">")):
        raise argparse.ArgumentTypeError(f"{text!r} is not like obstacles/f_score=75")
    try:
        return name.strip(), parse_number(value.strip().removesuffix("%"), name)
    except Stereo3DError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


@contextmanager
def json_target(args: argparse.Namespace, kind: str) -> Iterator[None]:
    """Hold the file of --json, which may be new or an earlier one of this kind."""
    path = None if args.json in (None, "-") else Path(args.json)
    with locked_files(path):
        if path:
            check_replaceable(path, kind, "Give --json another name.")
        yield


def failures(failed: dict[str, str]) -> list[str]:
    """The section that says why each recording was not scored, if there is any."""
    from stereo3d_ros.text import printable

    lines = [printable(f"  {name}: {why}") for name, why in failed.items()]
    return ["\n".join(["Not scored", *lines])] if failed else []


def finish(args: argparse.Namespace, json: str, text: str, checks: Sequence["Check"]) -> int:
    """Print or write the outcome, and give the exit code."""
    from stereo3d_ros.text import printable

    if args.json not in (None, "-"):
        write_file(Path(args.json), json)
    print(json.rstrip() if args.json == "-" else text, flush=True)
    for check in checks:
        print(printable(str(check)), file=sys.stderr)
    return 0 if all(check.passed for check in checks) else LIMIT_BROKEN
