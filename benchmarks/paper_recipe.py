"""PLUMENet's own recipe, at a reduced size, must learn to find cars in scenes that it never saw.

Its two stages keep their optimiser, rates and the shape of their schedules, and get fewer steps.
A run that is stopped carries on where it was.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import accuracy
import torch

from stereo3d_export.to_onnx import export_onnx
from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.config import load_config
from stereo3d_models.data.cache import cached
from stereo3d_models.data.generated import sample_from_scene
from stereo3d_models.papers.batches.collate import batch_of
from stereo3d_models.papers.tasks import TASKS, DetectionTask, EpochData
from stereo3d_models.training.launch import launch
from stereo3d_models.training.run import begin
from stereo3d_models.training.trainer import Trainer, TrainerOptions
from stereo3d_ros import Detector
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.sources.generated_drive import true_labels
from stereo3d_ros.sources.kitti import labels_from_boxes
from stereo3d_ros.synthetic import generate_scene

# KITTI's camera at half its resolution, cut to the rows and columns that see the volume.
RIG = StereoRig(360, 360, 207.5, 20, 0.54, 416, 96, None, Mounting(1.65))
REDUCED = {
    "width": 0.25,
    "input_size": [RIG.width, RIG.height],
    "volume_origin": [2, -12.8, -0.2],
    "volume_voxel": 0.4,
    "volume_shape": [80, 64, 6],
    "backbone": {"neck": {"resolution": "half"}},
    "aggregation": {"channels_2d": 128},
}
UNSEEN = 1_000_000  # the first seed that training never takes


def shortened(stage, steps: int, batch: int) -> dict:
    """The stage in `steps`, with its warm-up and decays at the same shares of its length."""
    values = stage.model_dump() | {"epochs": None, "steps": steps, "batch": batch}
    values["warm_up"] = round(stage.warm_up * steps / stage.length)
    return values | {"decay_at": [at * steps // stage.length for at in stage.decay_at]}


def scenes(config, seeds: range, folder: Path):
    def make(seed: int):
        return sample_from_scene(generate_scene(seed, RIG), config.network.classes, config.data)

    return cached(folder, [(str(seed), partial(make, seed)) for seed in seeds], "Generating scenes")


class RememberingTask(DetectionTask):
    """The trunk is fixed and nothing is augmented, so each scene's features are computed once."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self._known = {}

    def batch(self, step, slots):
        indices = [self._index(step, slot) for slot in slots]
        for index in set(indices) - self._known.keys():
            one = batch_of([self._sample(index).within_view()], self._spec)
            with torch.no_grad():
                self._known[index] = self._encoded(one).bev[0].half(), *one.boxes, *one.labels
        return list(zip(*map(self._known.get, indices), strict=True))

    def losses(self, batch):
        bev, boxes, labels = batch
        return self._network.head.losses(torch.stack(bev).float(), boxes, labels)


def measured(model: Path, seeds: range):
    truth, results = [], []
    with Detector(model, "cpu", score_threshold=accuracy.WEAKEST_SCORE) as detector:
        for seed in seeds:
            scene = generate_scene(seed, RIG)
            truth.append(true_labels(scene))
            results.append(labels_from_boxes(detector(scene.left, scene.right, RIG).boxes, RIG))
    # KITTI's rules ignore a box under 25 px, so give them the heights at KITTI's own resolution.
    sides = ([replace(e, boxes_2d=2 * e.boxes_2d) for e in side] for side in (truth, results))
    return accuracy.ap_between(*sides, 0, 30)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/recipe"))
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--unseen", type=int, default=100)
    parser.add_argument("--depth-steps", type=int, default=9000)
    parser.add_argument("--detection-steps", type=int, default=6000)
    args = parser.parse_args()
    depth, detection = load_config("plume-small").stages
    stages = [shortened(depth, args.depth_steps, 2), shortened(detection, args.detection_steps, 8)]
    config = load_config("plume-small", {"network": REDUCED, "stages": stages})
    TASKS["detection"] = RememberingTask
    data = EpochData(scenes(config, range(args.scenes), args.out / "scenes"))
    start = begin(fabric := launch(config), config, args.out)
    trained = load_checkpoint(Trainer(fabric, start, data, args.out, TrainerOptions()).run())
    export_onnx(trained.network, trained.spec, model := args.out / "plume-small.onnx")
    scores, table = measured(model, range(UNSEEN, UNSEEN + args.unseen)), accuracy.Targets()
    title = f"Car AP within 30 m, {scores.counts['Car', 'moderate']} unseen cars, BEV"
    table.row(f"{title} 0.5", scores.ap("Car", "bev", 0.5), ">=", 50)
    table.row(f"{title} 0.7", scores.ap("Car", "bev", 0.7))
    raise SystemExit(bool(table.missed))


if __name__ == "__main__":
    main()
