"""Replay bags, KITTI folders or folders of images through the detector."""

import argparse
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli.inputs import (
    INPUT_HELP,
    add_correction_options,
    add_input_options,
    source_from,
    source_options,
)
from stereo3d_ros.cli.lifting import add_fusion_options, detector_2d_from, fusion_settings_from
from stereo3d_ros.cli.options import add_detector_options, add_robot_options, detector_from
from stereo3d_ros.text.arguments import count

if TYPE_CHECKING:
    from stereo3d_ros.outputs.results import RunInfo
    from stereo3d_ros.sources.base import Source

SAVES = ("labels", "occupancy", "depth", "bag", "video", "animation", "report")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=f"{INPUT_HELP}; or a folder of bags"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add_output_options(parser)
    parser.add_argument(
        "--report",
        dest="save",
        action="append_const",
        const="report",
        help="score the run and write report.html, with the occupancy that it needs",
    )
    add = parser.add_argument_group("several recordings, each into DIR/<its name>").add_argument
    add(
        "--jobs",
        type=count(1, 10_000),
        metavar="N",
        help="recordings at a time (default: 1, or all that a cluster has room for)",
    )
    add("--ray", metavar="ADDRESS", help="a Ray cluster's HOST:PORT, auto, or local to start one")
    add_input_options(parser)
    add_correction_options(parser)
    add_detector_options(parser)
    add_robot_options(parser)
    add_fusion_options(parser)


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
    from stereo3d_ros.batch.discovery import find_recordings, is_one_input
    from stereo3d_ros.outputs.batch_record import BATCH_FILE
    from stereo3d_ros.sources.options import SourceOptions, camera_settings

    options = SourceOptions(**source_options(args))
    recordings = find_recordings(args.inputs, options)
    if args.ray or (args.out / BATCH_FILE).exists() or not is_one_input(args.inputs, recordings):
        from stereo3d_ros.cli.run_many import run_many

        camera_settings(options)  # a bad --correction is one error, not one for each recording
        fusion_settings_from(args)
        return run_many(args, recordings)
    (args.input,) = args.inputs
    with source_from(args, truth=False) as source:
        return replay_and_tell(source, args)


class Replayer:
    """What the flags ask for, with the models opened once for any number of recordings."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        lifts = "detections_2d" in args  # the demo does not
        self._fusion = fusion_settings_from(args) if lifts else None
        self._detector_2d = detector_2d_from(args) if lifts else None
        self._detector = detector_from(args)

    def replay(
        self, source: "Source", folder: Path, info: "RunInfo", stop: threading.Event | None = None
    ) -> "RunInfo":
        """Replace the results in a folder that has been locked and checked."""
        from stereo3d_ros.cli.main import version
        from stereo3d_ros.outputs.replay import replay
        from stereo3d_ros.perception.fusion import Fusion
        from stereo3d_ros.perception.step import WEAK_SCORE

        args, save = self._args, saves_of(self._args)
        for_ap = args.score_threshold is None and {"labels", "report"} & set(save)
        self._detector.reset()  # the last recording's ground says nothing of this one's
        return replay(
            source,
            self._detector,
            folder,
            save=save,
            overwrite=True,
            weak_score=WEAK_SCORE if for_ap else None,
            stop=stop,
            fusion=Fusion(self._fusion, self._detector_2d),
            info=replace(
                info,
                model=args.model or "",
                software=version(),
                detector_2d=getattr(args, "detector_2d", None) or "",
            ),
        )

    def close(self) -> None:
        self._detector.close()


def replay_and_tell(source: "Source", args: argparse.Namespace) -> int:
    """Replay into `args.out`, print what was written, and give the exit code."""
    from stereo3d_ros.cli.main import INTERRUPTED
    from stereo3d_ros.files import locked_folder
    from stereo3d_ros.outputs.folder import ResultsFolder
    from stereo3d_ros.outputs.progress import stop_on_signal
    from stereo3d_ros.outputs.results import RunInfo

    with locked_folder(args.out):
        ResultsFolder.check(args.out, saves_of(args), args.overwrite, source.name)
        source.check()  # both before what may be a long engine build
        with closing(Replayer(args)) as replayer, stop_on_signal() as stop:
            info = replayer.replay(source, args.out, RunInfo(), stop)
        add_report(args.out, info)
    print(_summary(info, args.out))
    return 0 if info.status == "complete" else INTERRUPTED


def saves_of(args: argparse.Namespace) -> list[str]:
    """What --save and --report ask for, with all that it needs, in one order."""
    wanted = {*args.save, "occupancy"} if "report" in args.save else set(args.save)
    return [name for name in SAVES if name in wanted]


def add_report(folder: Path, info: "RunInfo") -> None:
    """Where it was asked for, and the run is complete."""
    from stereo3d_ros.outputs.results import REPORT_FILE

    if "report" in info.saved and info.status == "complete":
        from stereo3d_ros.evaluation.report import write_report

        write_report(folder, folder / REPORT_FILE)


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
    if counts := info.boxes_2d:
        lines.insert(0, f"2D boxes: {counts['lifted']} lifted, {counts['left_out']} without depth.")
    return "\n".join(lines + [f"  {path}" for path in paths if path.exists()])


def _saves(text: str) -> list[str]:
    names = text.lower().replace(",", " ").split()
    for name in names:
        if name not in SAVES:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(SAVES)}")
    return names
