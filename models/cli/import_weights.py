"""Convert a checkpoint of LIGA-Stereo's or DSGN++'s authors to one of this package."""

import argparse
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", help="liga, dsgn++, or a YAML file that extends one of them")
    parser.add_argument("file", type=Path, help="the authors' .pth file; no code in it is run")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", required=True, help="the .safetensors file to write"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def run(args: argparse.Namespace) -> int:
    source, out = args.file.expanduser(), args.out.expanduser()
    if out.suffix.lower() != ".safetensors" or out.is_dir():
        raise Stereo3DError(f"--out is {out}. Give a file name that ends in .safetensors.")
    if source.suffix.lower() == ".safetensors":
        raise Stereo3DError(
            f"{source} is no .pth file. Give the authors' own; a checkpoint of this package needs "
            "no import."
        )

    from stereo3d_models.checkpoint import save_checkpoint
    from stereo3d_models.config import load_config
    from stereo3d_models.importing.convert import import_checkpoint

    with locked_files(out):
        if out.exists() and not args.overwrite:
            raise Stereo3DError(f"{out} exists. Give another --out, or add --overwrite.")
        checkpoint = import_checkpoint(load_config(args.config), source)
        save_checkpoint(checkpoint, out)
    print(f"Wrote {out}. It was trained on KITTI, so its licence is {checkpoint.spec.terms}.")
    return 0
