"""Each paper's network, narrow and over a short range, must learn real frames by heart.

It trains on a few frames of `train` with its own optimiser and schedule, exports, and measures Car
AP on those same frames: in torch, through the Detector, and through the node over DDS. That shows
that the recipe learns and the parts fit together, and says nothing of accuracy on other frames.
Generated scenes, whose sky is known, then show how much of it the network takes for a surface.
"""

from dataclasses import replace
from pathlib import Path

import accuracy
import live
import numpy as np
import torch
from paper_recipe import shortened

from stereo3d_export.to_onnx import export_onnx
from stereo3d_models.checkpoint import Checkpoint, load_checkpoint
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.config import load_config
from stereo3d_models.data.kitti import frame_names, read_sample
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.training.launch import launch
from stereo3d_models.training.run import begin, train
from stereo3d_models.training.trainer import TrainerOptions
from stereo3d_ros import Detector
from stereo3d_ros.evaluation import kitti_ap
from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.geometry import (
    Boxes,
    Mounting,
    StereoRig,
    rotation_from_quaternion,
    transform_points,
)
from stereo3d_ros.model.spec import INPUT_NAMES
from stereo3d_ros.perception.decoding import decode_boxes
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.sources.kitti import labels_from_boxes, read_calibration, read_labels
from stereo3d_ros.sources.kitti.object_files import find_frames
from stereo3d_ros.synthetic import generate_scene

PAPERS = ("plume-small", "plume-middle", "plume-large", "dsgn", "liga", "dsgn++")
FEWEST_CARS = 41  # KITTI's AP cannot reach 100 with fewer
TARGET = 90
# So briefly trained a network is unsure of its depth, and at the usual 0.5 its frames are blind.
SURE_ENOUGH = 0.2
MOUNTING = Mounting(1.65)
SKY_RIG, SKY_SCENES = StereoRig(240, 240, 207.5, 57, 0.54, 416, 128, None, MOUNTING), 8
NEAR, VOXEL, SHAPE = 2.0, 0.4, (96, 64, 8)
REDUCED = {
    "width": 0.25,
    "input_size": [416, 128],
    "volume_origin": [NEAR, -SHAPE[1] * VOXEL / 2, -0.6],
    "volume_voxel": VOXEL,
    "volume_shape": SHAPE,
    "backbone": {"encoder": {"pretrained": None}},
}


def reduced(name: str, steps: int, batch: int):
    """The paper's own stages, shorter and with no augmentation."""
    stages = [
        shortened(stage, steps, batch) | {"augmentation": {}} for stage in load_config(name).stages
    ]
    return load_config(name, {"network": REDUCED, "stages": stages})


def in_range(labels):
    """Cars whose centres are outside the volume count neither way."""
    across, ahead = labels.locations[:, 0], labels.locations[:, 2]
    inside = (
        (abs(across) < SHAPE[1] * VOXEL / 2) & (ahead > NEAR) & (ahead < NEAR + SHAPE[0] * VOXEL)
    )
    return replace(labels, occluded=np.where(inside, labels.occluded, 3))


def chosen_frames(root: Path):
    """The frames with the most moderate cars in range, until there are enough."""

    def cars(files):
        labels = in_range(read_labels(files.labels))
        return (rules.of_class(labels, "Car") & rules.DIFFICULTIES["moderate"].admits(labels)).sum()

    frames = [each for each in find_frames(*frame_names(root, ["train"])).values() if each.lidar]
    frames.sort(key=cars, reverse=True)
    return frames[: np.searchsorted(np.cumsum([*map(cars, frames)]), FEWEST_CARS) + 1]


@torch.no_grad()
def outputs_of(model: Checkpoint, sample):
    """The graph's outputs, and the projection that decodes them."""
    view = Preprocessor(sample.rig, model.spec)
    projection = GridProjection(view, MOUNTING, "given", 0.2)
    inputs = view.inputs(*view.fit(sample.left, sample.right)) | projection.inputs
    outputs = model.network(*(torch.from_numpy(inputs[name]) for name in INPUT_NAMES))
    return [each.numpy() for each in outputs], projection


def through_torch(model: Checkpoint, samples):
    for each in samples:
        (peaks, *_), projection = outputs_of(model, each)
        yield decode_boxes(peaks, projection, accuracy.WEAKEST_SCORE)


def sky_with_depth(model: Checkpoint, check_sky: bool) -> float:
    """The percentage of the sky that gets a depth."""
    network, config, given = model.network, model.network.config, []
    network.config = config.model_copy(update={"check_sky": check_sky})
    for seed in range(SKY_SCENES):
        scene = generate_scene(seed, SKY_RIG)
        (_, _, confidence, _), _ = outputs_of(model, scene)
        blocks = scene.depth.reshape(len(confidence), STRIDE, -1, STRIDE)
        given.append(confidence[np.isinf(blocks).all((1, 3))] >= config.min_confidence)
    network.config = config
    return 100 * np.concatenate(given).mean()


def through_detector(model: Path, samples):
    with Detector(model, "cpu", score_threshold=accuracy.WEAKEST_SCORE) as detector:
        for each in samples:
            yield detector(each.left, each.right, each.rig).boxes


def through_node(model: Path, samples):
    parameters = {"model": model, "backend": "cpu", "camera_height": MOUNTING.height}
    parameters["score_threshold"] = accuracy.WEAKEST_SCORE
    with live.Robot(parameters, listen=["~/detections"]) as robot:
        robot.ready()
        for each in samples:
            robot.calibrate(live.camera_messages.infos(each.rig))
            images = [live.camera_messages.raw(image) for image in (each.left, each.right)]
            yield Boxes.concatenate(map(box_of, robot.detect(images).detections))


def box_of(detection) -> Boxes:
    """A Detection3D in the left optical frame -> the ground frame."""
    centre, size = detection.bbox.center.position, detection.bbox.size
    turn, guess = detection.bbox.center.orientation, detection.results[0].hypothesis
    to_ground = MOUNTING.ground_from_optical
    front = to_ground[:3, :3] @ rotation_from_quaternion([turn.x, turn.y, turn.z, turn.w])[:, 0]
    return Boxes(
        transform_points(to_ground, [[centre.x, centre.y, centre.z]]),
        [[size.x, size.y, size.z]],
        [np.arctan2(front[1], front[0])],
        [guess.score],
        [guess.class_id],
    )


def main() -> None:
    defaults = {"configs": ",".join(PAPERS), "ways": "torch,Detector,node", "out": "runs/overfit"}
    args = live.start(__doc__, steps=300, batch=2, **defaults)
    ways = {"torch": through_torch, "Detector": through_detector, "node": through_node}
    ways = {way: ways[way] for way in args.ways.split(",")}
    frames, table = chosen_frames(args.data / "kitti"), accuracy.Targets()
    samples = [
        read_sample(files, (), DataConfig(camera_height=MOUNTING.height)) for files in frames
    ]
    truth = [in_range(read_labels(files.labels)) for files in frames]
    for name in args.configs.split(","):
        config, folder = reduced(name, args.steps, args.batch), Path(args.out, name)
        start = begin(fabric := launch(config), config, folder)
        trained = load_checkpoint(train(fabric, start, frames, folder, folder, TrainerOptions()))
        trained.network.config = config.network.model_copy(update={"min_confidence": SURE_ENOUGH})
        if ways.keys() - {"torch"}:
            export_onnx(trained.network, trained.spec, folder / f"{name}.onnx")
        for way, serve in ways.items():
            model = trained if way == "torch" else folder / f"{name}.onnx"
            results = [
                labels_from_boxes(boxes, each.rig, read_calibration(files.calibration).p_left)
                for boxes, each, files in zip(serve(model, samples), samples, frames, strict=True)
            ]
            scores = kitti_ap(truth, results, ["Car"])
            cars = f"{scores.counts['Car', 'moderate']} cars in {len(frames)} frames"
            title = f"{name}: Car AP, BEV 0.5, {cars}, {way}"
            table.row(title, scores.ap("Car", "bev", 0.5), ">=", TARGET)
        if config.network.check_sky:
            table.row(f"{name}: sky with a depth, unchecked, %", sky_with_depth(trained, False))
            table.row(f"{name}: sky with a depth, %", sky_with_depth(trained, True), "<=", 5)
    raise SystemExit(bool(table.missed))


if __name__ == "__main__":
    main()
