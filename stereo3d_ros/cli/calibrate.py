"""Learn a camera's remaining error of rows and disparity from an ordinary recording."""

import argparse
from pathlib import Path

from stereo3d_ros.cli.inputs import INPUT_HELP, add_input_options, source_from
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help=INPUT_HELP)
    add("--out", type=Path, required=True, metavar="FILE", help="JSON; its picture is FILE.png")
    add("--no-odometry", action="store_true", help="leave out the input's poses")
    lidar = parser.add_mutually_exclusive_group().add_argument
    lidar("--no-lidar", action="store_true", help="leave out the input's LiDAR")
    lidar("--lidar-topic", metavar="TOPIC", help="a bag's PointCloud2 (default: found by name)")
    add("--overwrite", action="store_true", help="replace FILE if it is not a correction")
    add_input_options(parser)


def run(args: argparse.Namespace) -> int:
    from stereo3d_ros.cli.main import INTERRUPTED
    from stereo3d_ros.outputs import calibrate
    from stereo3d_ros.outputs.progress import stop_on_signal
    from stereo3d_ros.sources.bags.lidar import AUTO

    with locked_files(args.out):
        _check_target(args.out, calibrate.picture_of(args.out), args.overwrite)
        source = source_from(args, not args.no_lidar, args.lidar_topic or AUTO)
        with source, stop_on_signal() as stop:
            if args.lidar_topic and source.kind != "bag":
                raise Stereo3DError(f"--lidar-topic does not apply to {source.kind}. Remove it.")
            findings, image = calibrate.learn(source, not args.no_odometry, not args.no_lidar, stop)
        calibrate.write(findings, image, args.out)
    print(calibrate.describe(findings))
    wrote = f"Wrote {args.out} and {calibrate.picture_of(args.out)}"
    print(f"{'Interrupted. ' if stop.is_set() else ''}{wrote}. Next: --correction {args.out}")
    return INTERRUPTED if stop.is_set() else 0


def _check_target(path: Path, picture: Path, overwrite: bool) -> None:
    """An earlier correction may go, but a slip must not cost the calibration itself."""
    from stereo3d_ros.camera.correction import Correction

    if path.is_dir():
        raise Stereo3DError(f"{path} is a folder. Give --out a file's name.")
    if picture.exists() and not (path.exists() or overwrite):
        raise Stereo3DError(f"{picture} exists. Give another --out, or add --overwrite.")
    if path.exists() and not overwrite:
        try:
            Correction.read(path)
        except Stereo3DError:
            raise Stereo3DError(
                f"{path} exists and is no correction. Give another --out, or add --overwrite."
            ) from None
