"""A network's time for one pair in PyTorch on a GPU, with no TensorRT.

The inputs are on the device already. Replayed as a CUDA graph, the time is the device's alone.
"""

import argparse
import sys

import numpy as np
import torch

from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_ros import Mounting, StereoRig
from stereo3d_ros.model.spec import INPUT_NAMES
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.synthetic import generate_scene

RIG = StereoRig(720, 720, 620, 175, 0.54, 1242, 375, mounting=Mounting(1.65))


def median_ms(function, runs=100):
    times = []
    for _ in range(runs + 10):
        start, end = (torch.cuda.Event(enable_timing=True) for _ in range(2))
        start.record()
        function()
        end.record()
        end.synchronize()
        times.append(start.elapsed_time(end))
    return np.median(times[10:])


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", nargs="?", default="default")
    parser.add_argument("--no-graph", action="store_true", help="for a network that reads the host")
    args = parser.parse_args()
    if not torch.cuda.is_available():
        sys.exit("torch has no CUDA device.")
    torch.backends.cudnn.benchmark = True
    model, scene = load_checkpoint(args.checkpoint), generate_scene(1_000_000, RIG)
    preprocessor = Preprocessor(RIG, model.spec)
    arrays = preprocessor.inputs(*preprocessor.fit(scene.left, scene.right))
    arrays |= GridProjection(preprocessor, RIG.mounting, "given", 0.2).inputs
    inputs = [torch.from_numpy(arrays[name]) for name in INPUT_NAMES]
    expected, confidence = model.network(*inputs)[1:3]
    is_confident = confidence >= model.spec.min_confidence
    network, inputs = model.network.cuda(), [each.cuda() for each in inputs]
    print(f"{model.spec.name} on {torch.cuda.get_device_name()}, torch {torch.__version__}")
    for name in ("tf32", "fp16"):
        with torch.autocast("cuda", torch.float16, name == "fp16", cache_enabled=False):
            error = (network(*inputs)[1].cpu() - expected)[is_confident].abs()
            row = f"{name}: eager {median_ms(lambda: network(*inputs)):.2f} ms"
            if not args.no_graph:
                with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
                    network(*inputs)
                row += f", CUDA graph {median_ms(graph.replay):.2f} ms"
        print(f"{row}; {(error < 0.1).float().mean():.2%} within 0.1 px of the CPU")


if __name__ == "__main__":
    main()
