"""Measure latency by stage, for each back end and precision, beside SGBM."""

import argparse
import json
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli.inputs import INPUT_HELP, add_input_options, source_from
from stereo3d_ros.cli.options import add_detector_options, detector_options
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files, write_file
from stereo3d_ros.text.arguments import count

if TYPE_CHECKING:
    from stereo3d_ros.profiling.measure import Plan

DEFAULT_FRAMES, MAX_FRAMES = 10, 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "To compare, give --backend or --precision a list, such as tensorrt,cpu or fp32,fp16. "
        f"--backend all tries every one. The first {DEFAULT_FRAMES} pairs, or --frames, are "
        "held in memory and played back and forth."
    )
    add = parser.add_argument
    add("input", nargs="?", default="generated:1", metavar="INPUT", help=INPUT_HELP)
    add("--runs", type=count(1, 100_000), default=100, metavar="N", help="pairs to time (100)")
    add("--warmup", type=count(0, 100_000), default=10, metavar="N", help="pairs before that (10)")
    add(
        "--encoding",
        choices=("bgr8", "mono8", "jpeg", "png"),
        help="how the images arrive (default: uncompressed, as they are)",
    )
    add("--layers", type=count(0), default=10, metavar="N", help="slowest layers to list (10)")
    add("--no-sgbm", action="store_true", help="leave out the comparison with SGBM")
    add("--ros", action="store_true", help="also measure through a live node; needs ROS 2")
    add("--json", type=Path, metavar="FILE", help="write the figures")
    add("--trace", type=Path, metavar="FILE", help="write a trace for Perfetto")
    add("--overwrite", action="store_true", help="replace those files if they exist")
    add_detector_options(parser)
    add_input_options(parser)


def run(args: argparse.Namespace) -> int:
    with locked_files(args.json, args.trace):
        return _profile(args)


def _profile(args: argparse.Namespace) -> int:
    from stereo3d_ros.outputs.progress import signal_handler
    from stereo3d_ros.profiling.session import profile
    from stereo3d_ros.profiling.text import as_text
    from stereo3d_ros.profiling.workload import hold

    _check_outputs(args)
    plans = _plans(args)
    probe = None
    if args.ros:  # without ROS, this fails before anything is measured
        from stereo3d_ros.ros.tools.probe import Probe

        probe = Probe
    args.frames = args.frames or DEFAULT_FRAMES
    if args.frames > MAX_FRAMES:
        raise Stereo3DError(
            f"The pairs are held in memory, so --frames is at most {MAX_FRAMES}. "
            "For a longer measurement, raise --runs."
        )
    with source_from(args, truth=False) as source:
        workload = hold(source, args.encoding)

    name = Path(args.input).name or args.input
    # Being told to end must unwind too, or the node and the measuring process would live on.
    with signal_handler(signal.default_int_handler, signal.SIGTERM):
        result = profile(workload, name, plans, args.layers, probe)
    print(as_text(result.figures))
    for path, content, indent in ((args.json, result.figures, 1), (args.trace, result.trace, None)):
        if path:
            write_file(path, json.dumps(content, indent=indent) + "\n")
    failed = any("error" in each for each in result.figures["runs"] + result.figures["live"])
    return int(failed and "all" not in _listed(args.backend))


def _check_outputs(args: argparse.Namespace) -> None:
    paths = [path for path in (args.json, args.trace) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise Stereo3DError("--json and --trace name the same file. Give each its own.")
    for path in paths:
        if path.is_dir():
            raise Stereo3DError(f"{path} is a folder. Give a file's name.")
        if path.exists() and not args.overwrite:
            raise Stereo3DError(f"{path} exists. Give another name, or --overwrite.")


def _plans(args: argparse.Namespace) -> list["Plan"]:
    from stereo3d_ros.backends import BACKENDS
    from stereo3d_ros.backends.registry import PRECISIONS
    from stereo3d_ros.profiling.measure import SGBM, Plan

    backends, precisions = _listed(args.backend) or ["auto"], _listed(args.precision or "")
    for kind, names, known in (
        ("back end", backends, ("auto", "all", *BACKENDS)),
        ("precision", precisions, PRECISIONS),
    ):
        if unknown := [name for name in names if name not in known]:
            raise Stereo3DError(f"There is no {kind} {unknown[0]!r}. Use {', '.join(known)}.")
    choices = [
        {"backend": backend, "precision": precision or None}
        for backend in (BACKENDS if "all" in backends else backends)
        for precision in precisions or [""]
    ]
    choices += [] if args.no_sgbm else [{"backend": SGBM, "precision": None}]
    options = detector_options(args)
    return [Plan(options | each, args.runs, args.warmup, args.layers > 0) for each in choices]


def _listed(text: str) -> list[str]:
    return list(dict.fromkeys(text.lower().replace(",", " ").split()))
