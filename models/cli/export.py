"""Write a checkpoint as one self-describing ONNX file."""

import argparse
from pathlib import Path

from stereo3d_ros.backends.model_file import check_model_replaceable
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "checkpoint", nargs="?", help="a .safetensors file, or the shipped 'default' or 'kitti'"
    )
    parser.add_argument(
        "--config", metavar="NAME", help="a config's name or file, with --untrained"
    )
    parser.add_argument(
        "--untrained", action="store_true", help="random weights, to time or compile a network"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", required=True)


def run(args: argparse.Namespace) -> int:
    if args.untrained != (args.config is not None) or (args.untrained and args.checkpoint):
        raise Stereo3DError("Give either a checkpoint, or --config NAME together with --untrained.")
    if args.out.suffix.lower() != ".onnx":
        raise Stereo3DError(f"--out is {args.out}. Give a file name that ends in .onnx.")
    with locked_files(args.out):
        check_model_replaceable(args.out)
        return _export(args)


def _export(args: argparse.Namespace) -> int:
    import torch

    from stereo3d_export.to_onnx import export_onnx
    from stereo3d_models.architectures import build_network
    from stereo3d_models.checkpoint import load_checkpoint
    from stereo3d_models.config import load_config

    if args.untrained:
        config = load_config(args.config)
        torch.manual_seed(config.seed)
        network = build_network(config.network)
        spec = network.spec(f"{config.name} (untrained)", "Apache-2.0")
    else:
        checkpoint = load_checkpoint(args.checkpoint or "default")
        network, spec = checkpoint.network, checkpoint.spec
    if network.config.needs_lidar:
        raise Stereo3DError(
            f"{spec.name} needs a LiDAR scan, and an exported model takes a stereo pair alone. "
            "Train it with network.lidar_fusion: false."
        )
    export_onnx(network, spec, args.out)
    print(f"Wrote {args.out}")
    return 0
