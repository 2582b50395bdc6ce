"""Score results and write one HTML page, with curves and a scrubber over the frames."""

import argparse
from pathlib import Path

from stereo3d_ros.cli import scoring
from stereo3d_ros.files import check_replaceable, locked_files
from stereo3d_ros.text.arguments import count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help=scoring.RESULTS_HELP)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page (default: report.html in the folder of stereo3d run, or else here)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier report")
    parser.add_argument(
        "--pictures",
        type=count(1, 2000),
        metavar="N",
        help="show at most this many frames, at about 0.1 MB each (default: 200)",
    )
    scoring.add_truth_options(parser)


def run(args: argparse.Namespace) -> int:
    from stereo3d_ros.errors import Stereo3DError
    from stereo3d_ros.evaluation.report import DEFAULT_PICTURES, GENERATOR, write_report
    from stereo3d_ros.outputs.results import REPORT_FILE, is_results

    out = args.out or (args.results if is_results(args.results) else Path()) / REPORT_FILE
    pictures = args.pictures or DEFAULT_PICTURES
    with locked_files(out):
        check_replaceable(out, GENERATOR, "Give another --out.")
        if out.exists() and not args.overwrite:
            raise Stereo3DError(f"{out} exists. Give another --out, or add --overwrite.")
        write_report(args.results, out, scoring.options_from(args), pictures)
    print(f"Wrote {out}")
    return 0
