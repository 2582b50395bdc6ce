"""A file in the authors' format must import, export, build an FP16 engine, and serve.

The Detector and the node must give the boxes that torch does. paper_agreement.py writes such files,
with random weights.
"""

from pathlib import Path

import accuracy
import live
import numpy as np
from paper_overfit import MOUNTING, through_detector, through_node, through_torch

from stereo3d_export.graph import load_fp32
from stereo3d_export.limits import violations
from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_ros.cli.main import main as stereo3d
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.synthetic import generate_scene

RIG = StereoRig(200, 200, 160, 40, 0.54, 320, 96, None, MOUNTING)


def main() -> None:
    args = live.start(
        __doc__, reads_data=False, config="liga", file="runs/agreement/liga.pth", target="sm86"
    )
    checkpoint, model, engine = map(
        Path(args.file).with_suffix, (".safetensors", ".onnx", ".engine")
    )
    for command in (
        ["import", args.config, args.file, "--out", checkpoint],
        ["export", checkpoint, "--out", model],
        [
            "build",
            "--model",
            model,
            "--precision",
            "fp16",
            "--target",
            args.target,
            "--out",
            engine,
        ],
    ):
        if stereo3d(list(map(str, command))):
            raise SystemExit(1)
    table, scene = accuracy.Targets(), generate_scene(1, RIG)
    table.row(f"FP16 engine for {args.target}, MB", engine.stat().st_size / 1e6, ">=", 1)
    faults = violations(load_fp32(model), 1248, 320)
    table.row(f"Limits of TensorRT 10.3 broken {faults[:1]}", len(faults), "<=", 0)
    (expected,) = through_torch(load_checkpoint(checkpoint), [scene])
    if not len(expected):
        raise SystemExit(f"{args.file} gives no box in this scene, so there is none to compare.")
    for way, serve in (("Detector", through_detector), ("node", through_node)):
        (found,) = serve(model, [scene])
        gaps = np.linalg.norm(expected.centers[:, None] - found.centers, axis=2)
        same = 100 * (gaps < 0.01).any(1).mean()
        table.row(f"Of torch's {len(expected)} boxes, the {way} has within 1 cm, %", same, ">=", 95)
    raise SystemExit(bool(table.missed))


if __name__ == "__main__":
    main()
