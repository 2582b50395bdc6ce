"""Score results and write one HTML page, with curves and a scrubber over the frames."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli import scoring
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import check_replaceable, locked_files, locked_folder
from stereo3d_ros.text.arguments import count

if TYPE_CHECKING:
    from stereo3d_ros.evaluation.reading import EvalOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help=scoring.RESULTS_HELP)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page (default: report.html or index.html in stereo3d run's folder, or here)",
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
    from stereo3d_ros.evaluation.reading.batch_folder import batch_folder
    from stereo3d_ros.evaluation.report import DEFAULT_PICTURES, GENERATOR, write_report
    from stereo3d_ros.outputs.results import REPORT_FILE, is_results

    options, pictures = scoring.options_from(args), args.pictures or DEFAULT_PICTURES
    if folder := batch_folder(args.results):
        return _report_on_many(folder, args, options, pictures)
    out = args.out or (args.results if is_results(args.results) else Path()) / REPORT_FILE
    with locked_files(out):
        _check_target(out, GENERATOR, args.overwrite)
        write_report(args.results, out, options, pictures)
    print(f"Wrote {out}")
    return 0


def _report_on_many(
    folder: Path, args: argparse.Namespace, options: "EvalOptions", pictures: int
) -> int:
    from stereo3d_ros.batch.index import INDEX_MARK, write_index, write_reports
    from stereo3d_ros.outputs.batch_record import INDEX_FILE

    out = args.out or folder / INDEX_FILE
    with locked_folder(folder), locked_files(out):
        _check_target(out, INDEX_MARK, args.overwrite)
        is_all = write_reports(folder, options, pictures, args.overwrite)
        write_index(folder, out, options)
    print(f"Wrote {out}")
    return 0 if is_all else 1


def _check_target(out: Path, mark: str, overwrite: bool) -> None:
    check_replaceable(out, mark, "Give another --out.")
    if out.exists() and not overwrite:
        raise Stereo3DError(f"{out} exists. Give another --out, or add --overwrite.")
