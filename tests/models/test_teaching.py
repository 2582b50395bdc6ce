"""Added classes: their heads learn, and nothing else changes. test_export.py exports one."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml

from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.data.generated import sample_from_scene
from stereo3d_models.data.shrinking import shrunk
from stereo3d_models.plume_rt2.added_head import TrunkMaps
from stereo3d_models.plume_rt2.batches.augmentation import augmented
from stereo3d_models.plume_rt2.batches.frames import frame_of
from stereo3d_models.plume_rt2.batches.lessons import Lessons
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.matcher import normalised
from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import Boxes, iou_bev, project
from support import warehouse

PALLET = "wooden_pallet"


def train(data, folder, *flags, stage=None, **changes):
    """With the folder's own config, changed."""
    values = yaml.safe_load((data / "train.yaml").read_text()) | changes
    values["stages"][0] |= stage or {}
    folder.mkdir(exist_ok=True)
    (folder / "c.yaml").write_text(yaml.safe_dump(values))
    flags = (f"--data={data}", f"--out={folder}", f"--cache={folder}", "--precision=fp32", *flags)
    return main(["train", str(folder / "c.yaml"), *flags])


@torch.no_grad()
def outputs(network, scene):
    """The graph's (N, 9) boxes."""
    sample = sample_from_scene(scene, (), DataConfig()).grey()
    left, right = (torch.tensor(each)[None, ..., None] for each in (sample.left, sample.right))
    projections = torch.tensor(sample.projections @ network.grid.ground_from_index).float()
    return network(left, right, projections, torch.eye(4), torch.ones(3))[0].numpy()


@pytest.fixture(scope="module")
def taught(labelled, tmp_path_factory):
    folder = tmp_path_factory.mktemp("taught")
    assert train(labelled, folder, stage={"steps": 40, "batch": 2, "reuse": 8}) == 0
    return folder / "taught.safetensors"


def test_the_first_weights_stay_as_they_were(taught):
    before, after = (load_checkpoint(each).network.state_dict() for each in ("default", taught))
    assert all(value.equal(after[name]) for name, value in before.items())


def test_the_added_head_learns_to_find_its_class(taught):
    scene, network = warehouse.scenes()[1], load_checkpoint(taught).network
    rows = outputs(network, scene)
    rows = rows[rows[:, 8] == network.config.classes.index(PALLET)]
    best = rows[rows[:, 7].argmax(), None]
    found = Boxes(best[:, :3], best[:, 3:6], best[:, 6], best[:, 7], [PALLET])
    assert iou_bev(found, scene.boxes[scene.boxes.labels == "Pallet"]).max() > 0.25


def test_a_second_lesson_leaves_the_first_as_it_was(taught, labelled, tmp_path):
    network = load_checkpoint(taught).config.network.model_dump(mode="json")
    network["classes"].append("train.car")
    network["added_classes"]["train.car"] = [1, 1, 1]
    stage = {"steps": 1, "batch": 2, "pool": 1, "classes": ["train.car"]}
    assert train(labelled, tmp_path, stage=stage, network=network, start_from=str(taught)) == 0
    before, after = (
        load_checkpoint(each).network.state_dict() for each in (taught, tmp_path / taught.name)
    )
    assert len(after) > len(before) and all(value.equal(after[k]) for k, value in before.items())


def test_a_mirrored_lessons_heat_points_and_boxes_agree():
    network, classes = load_checkpoint().network, ("Pallet",)
    sample = sample_from_scene(warehouse.scenes()[0], classes, DataConfig()).grey()
    sample = replace(sample, instances=sample.instances * 0 - 2)  # as a lifted box has none
    torch.manual_seed(0)
    frame = frame_of(sample, (288, 160), classes, network.grid, np.random.default_rng(0))
    crops = augmented(frame, (256, 128))
    left, right = (normalised(image[..., None]) for image in crops.images.unbind(1))
    cameras = Cameras.of(crops.projections, network.grid)
    with torch.no_grad():
        plain = Lessons.of(
            crops, TrunkMaps.of(left, network.matcher(left, right), cameras), cameras, [0]
        )
    for lesson in (plain, plain.mirrored()):
        row, column = (lesson.targets[0, 0, 0] > 0.99).nonzero().T * 2
        points = lesson.points[0, :, row, column].T
        truth = lesson.truth(0, 2.0)
        assert len(points) >= 2
        assert torch.cdist(truth.centres[truth.wanted] / 2, points).amin(1).median() < 0.9
        u, v, _ = lesson.cameras.scaled(2.0).project(points[None] * 2)
        np.testing.assert_allclose(
            torch.cat([u, v]), torch.stack([column, row]) * 4 + 1.5, atol=0.1
        )


def test_a_large_cameras_frames_shrink_as_the_detector_shrinks_them():
    sample = sample_from_scene(warehouse.scenes()[0], ("Pallet",), DataConfig())
    sample = replace(sample, unlabelled_areas=np.array([[-0.5, -0.5, 287.5, 159.5]]))
    small = shrunk(sample, replace(load_checkpoint().spec, input_size=(160, 96)))
    height, width = small.disparity.shape
    assert small.left.shape[:2] == (height, width) == (small.rig.height, small.rig.width) < (100,)
    before, after = (project(sample.boxes.centers, each.projections[1]) for each in (sample, small))
    np.testing.assert_allclose(after + 0.5, (before + 0.5) * (width / 288, height / 160))
    assert small.disparity.mean() == pytest.approx(sample.disparity.mean() * width / 288, rel=0.02)
    np.testing.assert_allclose(small.unlabelled_areas, [[-0.5, -0.5, width - 0.5, height - 0.5]])


def two(**keys):
    added = {"a": [1, 1, 1], PALLET: [1, 1, 1]}
    classes = ["Car", "Pedestrian", "Cyclist", *added]
    return {"architecture": "plume-rt2", "classes": classes, "added_classes": added} | keys


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start_from": None}, "give start_from"),
        ({"stage": {"classes": ["dog"]}}, "name its classes there"),
        ({"stage": {"real_share": 0.5}}, "no real_share"),
        ({"stage": {"task": "joint", "classes": []}}, "add a teach stage after it"),
        ({"network": two()}, "default does not know a"),
        ({"network": two(classes=["Car", "a"])}, "add it to classes too"),
        ({"network": two(image_channels=32), "stage": {"classes": []}}, "would leave it random"),
        ({"network": two(added_classes={PALLET: [1200, 800, 144]})}, "less than or equal to 50"),
    ],
)
def test_a_config_that_cannot_teach_says_why(labelled, tmp_path, capsys, changes, words):
    assert train(labelled, tmp_path, "--check", **changes) == 1
    assert words in capsys.readouterr().err
