"""Each paper's network at full size, with random weights, on one real frame.

It counts weights, arithmetic and memory, exports, holds ONNX Runtime to torch's result, and builds
a TensorRT engine for a GPU that need not be present.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import accuracy
import numpy as np
import real_data
import torch
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils.flop_counter import FlopCounterMode

from stereo3d_export.agreement import compare
from stereo3d_export.graph import load_fp32
from stereo3d_export.limits import violations
from stereo3d_export.to_onnx import export_onnx
from stereo3d_models.architectures import build_network
from stereo3d_models.common.task import Step
from stereo3d_models.config import load_config
from stereo3d_models.data.kitti import frame_names
from stereo3d_models.data.pipeline import DataPipeline
from stereo3d_models.papers.stage_config import PaperStage
from stereo3d_models.papers.tasks import JointTask, prepare
from stereo3d_models.training.optimizer import to_channels_last
from stereo3d_ros.backends import open_backend
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.model.spec import INPUT_NAMES, OUTPUT_NAMES
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.sources.kitti.object_files import find_frames

CONFIGS = (
    "plume-small plume-middle plume-large dsgn liga dsgn++ dsgn++-r18 dsgn++-mono dsgn++-lidar"
)
COMPARED_BOXES = 32


def kept_for_backward(network, task, batch) -> int:
    """Bytes of one training pass's activations. The pass also sets batch norm's statistics."""
    weights = {StorageWeakRef(each.untyped_storage()) for each in network.parameters()}
    sizes = {}

    def count(tensor):
        sizes[StorageWeakRef(tensor.untyped_storage())] = tensor.untyped_storage().nbytes()

    for layer in task.module.train().modules():
        if hasattr(layer, "momentum"):
            layer.momentum = 1.0
    with torch.autograd.graph.saved_tensors_hooks(count, lambda _: None):
        task.losses(batch)
    return sum(size for storage, size in sizes.items() if storage not in weights)


def in_torch(name: str, files, model: Path):
    """Returns the figures, and the graph's inputs and outputs where it can be exported."""
    torch.manual_seed(0)
    # Random weights are sure of nothing, and would mark no voxel.
    config = load_config(name, {"network": {"min_confidence": 0}})
    to_channels_last(network := build_network(config.network).eval())
    data = prepare(network, DataPipeline(config.data, config.network.classes, [files], Path()))
    task = JointTask(network, PaperStage(task="joint", steps=1), data)
    batch = task.batch(Step(0, 0, 0), range(1))
    kept = kept_for_backward(network, task, batch)
    sample, spec = data.real[0], network.eval().spec(name, "")
    view = Preprocessor(sample.rig, spec)
    inputs = view.inputs(*view.fit(sample.left, sample.right))
    inputs |= GridProjection(view, Mounting(config.data.camera_height), "given", 0.2).inputs
    network.requires_grad_(False)
    with FlopCounterMode(display=False) as counter:
        tensors = network(*(torch.from_numpy(inputs[key]) for key in INPUT_NAMES), *batch.points)
    served = (network.trunk, network.depth, network.head)
    figures = {
        "weights that serve, millions": sum(p.numel() for m in served for p in m.parameters())
        / 1e6,
        "GMAC at {2}x{1}".format(*inputs["left"].shape): counter.get_total_flops() / 2e9,
        "activations kept to train on one pair, fp32, GB": kept / 1e9,
    }
    if config.network.lidar_fusion:
        return figures, None, None
    export_onnx(network, spec, model)
    return figures, inputs, dict(zip(OUTPUT_NAMES, (t.numpy() for t in tensors), strict=True))


def in_onnx_runtime(model: Path, inputs, expected):
    """Returns the GB that opening and running took at the peak, and the agreement."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open_backend("cpu", model) as backend:
        outputs = backend.run(inputs)
    peak = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / 1e9
    spec = replace(backend.spec, score_threshold=np.sort(expected["boxes"][:, 7])[-COMPARED_BOXES])
    return peak, compare([outputs], [expected], spec, "fp32")


def apart(function, *arguments):
    """In a new process, whose memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def broken_limits(model: Path, width: int, height: int) -> list[str]:
    return violations(load_fp32(model), width, height)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="*", default=CONFIGS.split())
    real_data.add_option(parser)
    parser.add_argument("--out", type=Path, default=Path("runs/sizes"))
    parser.add_argument("--target", default="sm86")
    args, table = parser.parse_args(), accuracy.Targets()
    frames = find_frames(*frame_names(args.data / "kitti", ["train"])).values()
    files = next(each for each in frames if each.lidar and each.labels)
    for name in args.configs:
        model, engine = args.out / f"{name}.onnx", args.out / f"{name}.engine"
        figures, inputs, expected = apart(in_torch, name, files, model)
        for title, value in figures.items():
            table.row(f"{name}: {title}", value)
        if inputs is None:
            continue
        peak, agreement = apart(in_onnx_runtime, model, inputs, expected)
        table.row(f"{name}: ONNX Runtime's peak on the CPU, GB", peak)
        for output, share in agreement.shares.items():
            table.row(f"{name}: {output} equal to torch's, %", 100 * share, ">=", 95)
        faults = apart(broken_limits, model, *inputs["left"].shape[2:0:-1])
        table.row(f"{name}: limits of TensorRT 10.3 broken {faults[:1]}", len(faults), "<=", 0)
        build = ["build", "--model", model, "--target", args.target, "--out", engine]
        engine.unlink(missing_ok=True)
        subprocess.run([sys.executable, "-m", "stereo3d_ros", *build], check=False)
        size = engine.stat().st_size / 1e6 if engine.exists() else 0.0
        table.row(f"{name}: FP16 engine for {args.target}, MB", size, ">=", 1)
    raise SystemExit(bool(table.missed))


if __name__ == "__main__":
    main()
