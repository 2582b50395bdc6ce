"""A KITTI folder of generated scenes, and the papers' configs at a size that trains in seconds."""

import cv2
import numpy as np
import yaml

from stereo3d_models.config import load_config
from stereo3d_models.data.points import points_of
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.sources.generated import generate_scene
from stereo3d_ros.sources.kitti import labels_from_boxes

RIG = StereoRig(220, 220, 128, 30, 0.54, 256, 96, None, Mounting(1.65))
TINY = {
    "width": 0.125,
    "input_size": [256, 96],
    "volume_origin": [2, -8, -0.6],
    "volume_voxel": 0.5,
    "volume_shape": [48, 32, 8],
    "backbone": {"encoder": {"pretrained": None, "blocks": [1, 1, 1, 1]}},
}


def write_kitti_folder(root, frames=4):
    """Each frame has a car within TINY's volume. The last one is `val`."""
    for part in ("image_2", "image_3", "calib", "label_2", "velodyne", "ImageSets"):
        (root / part).mkdir(parents=True)
    scenes = filter(_has_near_car, (generate_scene(seed, RIG) for seed in range(100)))
    names = [f"{number:06d}" for number in range(frames)]
    matrices = {"P2": RIG.left_projection, "P3": RIG.right_projection}
    matrices |= {"R0_rect": np.eye(3), "Tr_velo_to_cam": np.eye(4)[:3]}
    calibration = "".join(f"{k}: {' '.join(map(str, v.ravel()))}\n" for k, v in matrices.items())
    for name, scene in zip(names, scenes, strict=False):
        cv2.imwrite(str(root / f"image_2/{name}.png"), scene.left)
        cv2.imwrite(str(root / f"image_3/{name}.png"), scene.right)
        (root / f"calib/{name}.txt").write_text(calibration)
        labels = labels_from_boxes(scene.boxes[scene.visibility > 0.2], RIG).to_text()
        rows = (row.split() for row in labels.splitlines())
        text = "".join(" ".join([row[0], "0 0", *row[3:15]]) + "\n" for row in rows)
        (root / f"label_2/{name}.txt").write_text(text)
        points = points_of(RIG.fx * RIG.baseline / scene.depth, RIG)[::3]
        np.pad(points, ((0, 0), (0, 1))).astype("<f4").tofile(root / f"velodyne/{name}.bin")
    (root / "ImageSets/train.txt").write_text("\n".join(names[:-1]))
    (root / "ImageSets/val.txt").write_text(names[-1])
    return root


def _has_near_car(scene):
    x, y, _ = scene.boxes.centers.T
    near = (x > 8) & (x < 14) & (abs(y) < 3.5)
    return (near & (scene.boxes.labels == "Car") & (scene.visibility > 0.9)).any()


def write_tiny(path, paper, stages=None, **network):
    """By default the paper's own stages, two steps each. Returns the path as text."""
    if stages is None:
        short = {"steps": 2, "epochs": None, "batch": 2, "decay_at": [], "warm_up": 0}
        stages = [each.model_dump(mode="json") | short for each in load_config(paper).stages]
    values = {"extends": paper, "name": "tiny", "network": TINY | network, "stages": stages}
    path.write_text(yaml.safe_dump(values))
    return str(path)
