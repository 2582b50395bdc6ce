"""Replay a bag, a KITTI folder or folders of images through the detector."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli.inputs import (
    INPUT_HELP,
    add_correction_options,
    add_input_options,
    source_from,
)
from stereo3d_ros.cli.options import add_detector_options, detector_from

if TYPE_CHECKING:
    from stereo3d_ros.outputs.results import RunInfo
    from stereo3d_ros.sources.base import Source

SAVES = ("labels", "occupancy", "bag", "video", "animation", "report")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=INPUT_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add_output_options(parser)
    parser.add_argument(
        "--report",
        dest="save",
        action="append_const",
        const="report",
        help="score the run and write report.html, with the occupancy that it needs",
    )
    add_input_options(parser)
    add_correction_options(parser)
    add_detector_options(parser)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--save",
        type=_saves,
        action="extend",
        default=[],
        metavar="LIST",
        help=f"what to write beside detections.jsonl: {','.join(SAVES)}",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def run(args: argparse.Namespace) -> int:
    with source_from(args, truth=False) as source:
        return replay_and_tell(source, args)


def replay_and_tell(source: "Source", args: argparse.Namespace) -> int:
    """Replay into `args.out`, print what was written, and give the exit code."""
    from stereo3d_ros.cli.main import INTERRUPTED, version
    from stereo3d_ros.outputs.folder import earlier_results
    from stereo3d_ros.outputs.progress import stop_on_signal
    from stereo3d_ros.outputs.replay import replay
    from stereo3d_ros.outputs.results import REPORT_FILE, RunInfo
    from stereo3d_ros.perception.step import WEAK_SCORE

    wanted = {*args.save, "occupancy"} if "report" in args.save else set(args.save)
    save = [name for name in SAVES if name in wanted]
    for_ap = args.score_threshold is None and wanted & {"labels", "report"}
    earlier_results(args.out, save, args.overwrite, source.name)
    source.check()  # both before what may be a long engine build
    with detector_from(args) as detector, stop_on_signal() as stop:
        info = replay(
            source,
            detector,
            args.out,
            save=save,
            overwrite=args.overwrite,
            weak_score=WEAK_SCORE if for_ap else None,
            stop=stop,
            info=RunInfo(model=args.model or "", software=version()),
        )
    if "report" in save and info.status == "complete":
        from stereo3d_ros.evaluation.report import write_report

        write_report(args.out, args.out / REPORT_FILE)
    print(_summary(info, args.out))
    return 0 if info.status == "complete" else INTERRUPTED


def _summary(info: "RunInfo", folder: Path) -> str:
    from stereo3d_ros.outputs.folder import FILE_NAMES
    from stereo3d_ros.outputs.results import DETECTIONS_FILE

    if not info.frames:
        return "Interrupted before the first frame. Nothing was written."
    done = f"{info.frames} frame{'s' * (info.frames > 1)} in {info.seconds:.1f} s"
    drops = ", ".join(f"{count} {reason}" for reason, count in info.drops.items())
    headline = done if info.status == "complete" else f"Interrupted after {done}"
    paths = [folder / name for name in (DETECTIONS_FILE, *(FILE_NAMES[s] for s in info.saved))]
    lines = [f"{headline}{f' (left out: {drops})' if drops else ''}. Wrote:"]
    return "\n".join(lines + [f"  {path}" for path in paths if path.exists()])


def _saves(text: str) -> list[str]:
    names = text.lower().replace(",", " ").split()
    for name in names:
        if name not in SAVES:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(SAVES)}")
    return names
