"""Tuning on a camera's unlabelled frames must not change what is found in them."""

import shutil

import numpy as np
import torch
import yaml

from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.data.kitti import read_sample
from stereo3d_models.plume_rt2.matcher import normalised
from stereo3d_ros.cli.main import main
from stereo3d_ros.sources.kitti.object_files import find_frames


@torch.no_grad()
def car_scores(weights, samples):
    """The best score of each true car, and the scores of all boxes that are near no car."""
    network = load_checkpoint(weights).network
    left, right = (
        normalised(torch.tensor(np.stack([getattr(each, side) for each in samples]))[..., None])
        for side in ("left", "right")
    )
    projections = np.stack([each.projections for each in samples]) @ network.grid.ground_from_index
    stages = network.detect(left, network.matcher(left, right), torch.tensor(projections).float())
    first, refined = stages[1]["large"]
    share = network.config.roi_share
    scores = (first.scores ** (1 - share) * refined.boxes.scores.sigmoid() ** share).numpy()
    true, false = [], []
    for sample, centres, each in zip(samples, refined.boxes.centres.numpy(), scores, strict=True):
        is_near = np.linalg.norm((sample.boxes.centers[:, None] - centres)[..., :2], axis=2) < 3
        true.extend((is_near * each).max(1))
        false.extend(each[~is_near.any(0)])
    return np.array(true), np.array(false)


def adapted(kitti, folder, **keys):
    """From real frames alone and at a high rate, which is the hardest case."""
    data = shutil.copytree(
        kitti, folder / "data", ignore=shutil.ignore_patterns("label_2", "velodyne")
    )
    stage = {"task": "joint", "steps": 10, "batch": 2, "real_share": 1, "frozen_norm": True}
    stage |= {"learning_rate": 0.002, "crop": [224, 64], "pool": 6} | keys
    config = {"extends": "plume-rt2", "start_from": "default", "stages": [stage]}
    (folder / "c.yaml").write_text(yaml.safe_dump(config))
    flags = f"--data={data}", f"--out={folder}", f"--cache={folder}", "--precision=fp32"
    assert main(["train", str(folder / "c.yaml"), *flags]) == 0
    return folder / "plume-rt2.safetensors"


def test_adapting_on_unlabelled_frames_adds_no_false_cars(generated_kitti, tmp_path):
    """With `distillation=0` the best false score rises by 0.1, and their sum by 14%."""
    files = find_frames(generated_kitti).values()
    samples = [read_sample(each, ("Car",), DataConfig()).grey() for each in files]
    true, false = car_scores("default", samples)
    true_after, false_after = car_scores(adapted(generated_kitti, tmp_path), samples)
    assert false_after.max() < false.max() + 0.06 < 0.5
    assert false_after.sum() < 1.05 * false.sum()
    assert true_after.sum() > 0.75 * true.sum() > 4
