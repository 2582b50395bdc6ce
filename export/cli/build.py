"""Compile a model to a TensorRT engine.

The engine is for the GPU that is present, is checked against the CPU, and goes into the cache that
the tensorrt back end reads. With --target it is for another GPU, and no GPU is needed.
"""

import argparse
import re
from contextlib import closing
from pathlib import Path
from typing import Any

from stereo3d_ros.backends import read_spec
from stereo3d_ros.backends.driver import require_driver
from stereo3d_ros.backends.model_file import check_model_replaceable
from stereo3d_ros.backends.tensorrt.cache import (
    DEFAULT_PRECISION,
    PRECISIONS,
    EngineKey,
    gpu_label,
    write_engine,
)
from stereo3d_ros.backends.tensorrt.devices import open_device
from stereo3d_ros.backends.tensorrt.library import load_library, load_rtx
from stereo3d_ros.backends.tensorrt.provision import provide_engine
from stereo3d_ros.cli.inputs import add_input_options, source_from
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import check_replaceable, locked_files, write_file
from stereo3d_ros.model.pretrained import model_path

_MAGIC_BYTES = 4  # with which every engine of one library starts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", help="an ONNX file, or 'kitti' (default: the shipped weights)")
    parser.add_argument(
        "--precision",
        type=str.lower,
        choices=PRECISIONS,
        default=DEFAULT_PRECISION,
        help="(default: %(default)s)",
    )
    parser.add_argument(
        "--target",
        type=_architecture,
        metavar="smNN",
        help="build for this desktop GPU with tensorrt_rtx; the engine loads only in that library",
    )
    parser.add_argument(
        "--plugin",
        choices=("auto", "on", "off"),
        default="auto",
        help="the sampling plugin (default: auto, which does without it if it fails)",
    )
    parser.add_argument(
        "--calibrate",
        dest="input",
        metavar="INPUT",
        help="a bag or folder to measure INT8's ranges on",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the engine here")
    parser.add_argument(
        "--onnx",
        type=Path,
        metavar="FILE",
        help="also write the graph in that precision, to inspect",
    )
    parser.add_argument("--force", action="store_true", help="build even if the cache has it")
    add_input_options(parser)


def run(args: argparse.Namespace) -> int:
    model = model_path(args.model)
    read_spec(model)
    _check_options(args, model)
    with locked_files(args.out, args.onnx):
        return _build(args, model)


def _build(args: argparse.Namespace, model: Path) -> int:
    trt = _library(args.target)
    if args.input:
        _calibrate(args, model)
    if args.onnx:
        from stereo3d_export.calibration import load_lowered
        from stereo3d_export.graph import for_file

        check_model_replaceable(args.onnx)
        write_file(args.onnx, for_file(load_lowered(model, args.precision)))

    key, plan = (_for_target if args.target else _for_this_gpu)(args, trt, model)
    if args.out:
        check_replaceable(args.out, plan[:_MAGIC_BYTES], "Give another --out.")
        write_file(args.out, plan)
    elif args.target:
        write_engine(key, plan, checked=False)
    print(
        f"{args.out or key.path}: {key.precision}, {'with' if key.plugin else 'without'} the "
        f"plugin, for {key.gpu} and {key.library} {key.version}, {len(plan) / 1e6:.1f} MB, "
        f"{'not run' if args.target else 'agrees with the CPU'}"
    )
    return 0


def _architecture(text: str) -> str:
    """Take sm86, SM_86 and 8.6 alike."""
    if not (match := re.fullmatch(r"(?:sm[_ -]?)?(\d\d?)\.?(\d)", text.strip().lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is no GPU architecture, such as sm86")
    return f"sm{match[1]}{match[2]}"


def _check_options(args: argparse.Namespace, model: Path) -> None:
    if args.input and args.precision != "int8":
        raise Stereo3DError("--calibrate is for INT8. Add --precision int8.")
    outputs = [path for path in (args.out, args.onnx) if path]
    if len({path.resolve() for path in (model, *outputs)}) <= len(outputs):
        raise Stereo3DError("--model, --out and --onnx must be different files.")
    for path in outputs:
        if path.is_dir():
            raise Stereo3DError(f"{path} is a folder. Give the name of a file to write.")


def _library(target: str | None) -> Any:
    if target:
        return load_rtx()
    try:
        require_driver()
    except Stereo3DError as error:
        raise Stereo3DError(f"{error} To build without a GPU, give --target sm86.") from None
    return load_library()


def _calibrate(args: argparse.Namespace, model: Path) -> None:
    from stereo3d_export.calibration import calibrate, calibration_feeds
    from stereo3d_export.graph import load_fp32

    with source_from(args, truth=False) as frames:
        calibrate(model, calibration_feeds(load_fp32(model), frames))


def _for_target(args: argparse.Namespace, trt: Any, model: Path) -> tuple[EngineKey, bytes]:
    from stereo3d_export.engines import build_for_target

    key = EngineKey.of(model, args.precision, args.plugin == "on", trt, args.target)
    return key, build_for_target(trt, model, key)


def _for_this_gpu(args: argparse.Namespace, trt: Any, model: Path) -> tuple[EngineKey, bytes]:
    from stereo3d_export.engines import build_here

    with closing(open_device()) as device:
        gpu = gpu_label(trt, device)
        if args.plugin != "auto":
            key = EngineKey.of(model, args.precision, args.plugin == "on", trt, gpu)
            return key, build_here(trt, device, model, key, args.force)
    # This runs the branch above in child processes, and so outlives a plugin that crashes.
    built, _ = provide_engine(
        model, args.precision, trt, gpu, lambda *built: built, retry=True, force=args.force
    )
    return built
