"""plume-rt2 puts things where geometry says that they are, and its truth follows its pictures."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import torch.nn.functional as F
import yaml

from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.config import load_config
from stereo3d_models.data.generated import sample_from_scene
from stereo3d_models.plume_rt2.batches import augmentation
from stereo3d_models.plume_rt2.batches.frames import Frames, Pool, frame_of
from stereo3d_models.plume_rt2.batches.mosaics import mosaics
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.losses.heat import bev_losses, image_heat_targets
from stereo3d_models.plume_rt2.losses.truth import group_truth
from stereo3d_models.plume_rt2.matcher import normalised
from stereo3d_models.plume_rt2.proposals import from_bev, from_image
from stereo3d_models.plume_rt2.refiner import SubpixelRefiner
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig, VoxelGrid, project
from stereo3d_ros.synthetic import generate_ground, generate_scene
from stereo3d_ros.synthetic.photos import Photos
from support.photos import write_photos
from support.training import write_kitti_folder

GRID = VoxelGrid((0.0, -28.0, -1.0), 0.5, (128, 112, 7))
RIG = StereoRig(400, 400, 260, 70, 0.4, 512, 192, mounting=Mounting(1.5, 0.02, -0.01))
CLASSES = ("Car", "Pedestrian", "Cyclist")


def projections_of(rig):
    to_optical = rig.mounting.optical_from_ground @ GRID.ground_from_index
    return torch.tensor(
        np.float32([[rig.left_projection, rig.right_projection]] @ to_optical)
    ).float()


@pytest.fixture(scope="module")
def frames():
    rng = np.random.default_rng(0)
    samples = (sample_from_scene(generate_scene(s, RIG), CLASSES, DataConfig()) for s in (1, 2, 4))
    return Frames.joined([frame_of(s.grey(), (480, 192), CLASSES, GRID, rng) for s in samples])


@pytest.fixture
def batch(frames, monkeypatch):
    monkeypatch.setattr(augmentation, "_SPOILED_SHARE", 0)
    torch.manual_seed(0)
    return augmentation.augmented(frames, (416, 160))


@pytest.mark.parametrize("seed", range(8))
def test_cameras_project_as_the_rig_does_and_back(seed):
    rng = np.random.default_rng(seed)
    mounting = Mounting(*rng.uniform((0.2, -0.1, -0.2), (3, 0.6, 0.2)))
    rig = StereoRig(*rng.uniform(300, 900, 4), rng.uniform(0.05, 0.6), 1000, 1000, None, mounting)
    cameras, points = (
        Cameras.of(projections_of(rig), GRID),
        rng.uniform((3, -3, 0), (30, 3, 2), (9, 3)),
    )
    u, v, depth = cameras.project(torch.tensor(points[None]).float())
    expected = project(points, rig.left_projection @ mounting.optical_from_ground)
    np.testing.assert_allclose(torch.cat([u, v]).T, expected, atol=0.02)
    np.testing.assert_allclose(cameras.unproject(u, v, depth)[0], points, atol=2e-3)
    assert cameras.focal.item() == pytest.approx(rig.fy, rel=1e-3)
    assert cameras.focal_baseline.item() == pytest.approx(rig.fx * rig.baseline, rel=1e-3)


@pytest.mark.parametrize("error", [-0.8, 0, 0.8])
def test_an_untrained_refiner_steps_toward_the_true_disparity(error):
    rig = replace(RIG, baseline=0.1, mounting=Mounting(1.5, 0.9))
    scene = generate_ground(3, rig)
    left, right = (normalised(torch.tensor(e[None, ..., 1:2])) for e in (scene.left, scene.right))
    truth = F.avg_pool2d(torch.tensor(rig.fx * rig.baseline / scene.depth)[None, None], 4).float()
    steps, _ = SubpixelRefiner(16)._alignment(left, right, truth + error)
    assert steps[0, 1, :, 12:].median().item() == pytest.approx(-error, abs=0.2)


def test_a_crops_boxes_disparity_and_cameras_agree(batch):
    truth, cameras = group_truth(batch, [0, 1, 2]), Cameras.of(batch.projections, GRID)
    v, u = (each.flatten().expand(3, -1) * 4 + 1.5 for each in torch.tensor(np.indices((40, 104))))
    points = cameras.unproject(u, v, cameras.focal_baseline / batch.disparity.flatten(1))
    assert truth.wanted.sum() > 10
    for frame, box in truth.wanted.nonzero():
        gaps = points[frame, truth.masks[frame, box].flatten()] - truth.centres[frame, box]
        assert gaps.norm(dim=1).median() < truth.log_sizes[frame, box].exp().norm() / 2 + 0.2


def test_the_peaks_of_the_true_heat_are_the_people_at_their_range(batch):
    truth, cameras = group_truth(batch, [1, 2]), Cameras.of(batch.projections, GRID)
    heat, *_ = image_heat_targets(F.avg_pool2d(truth.masks.float(), 2), torch.zeros(3, 1, 20, 52))
    voters = torch.stack([batch.disparity, truth.masks.any(1) + 0.02], 1)
    found = from_image(heat, voters, cameras, 32)
    gaps = torch.cdist(truth.centres[..., :2], found.centres[..., :2])
    gaps = torch.where(found.scores[:, None] > 0.9, gaps, torch.inf).amin(2)[truth.wanted]
    assert len(gaps) > 4 and (gaps < 0.6).float().mean() > 0.8


def test_bev_maps_that_minimise_the_loss_decode_to_the_true_cars(batch):
    truth, cameras = group_truth(batch, [0]), Cameras.of(batch.projections, GRID)
    maps = torch.zeros(3, 11, 64, 56)
    maps[:, 0] = -4
    optimiser = torch.optim.Rprop([maps.requires_grad_()], 0.1)
    for _ in range(40):
        optimiser.zero_grad()
        sum(bev_losses(maps, truth, cameras, GRID).values()).backward()
        optimiser.step()
    found = from_bev(maps.detach(), GRID, 40)
    inside = truth.wanted & (truth.centres[..., 0] < 63) & (truth.centres[..., 1].abs() < 27)
    gaps, nearest = torch.cdist(truth.centres, found.centres).min(2)
    turns = found.turns.gather(1, nearest[..., None].expand(-1, -1, 4))
    assert inside.sum() > 5 and gaps[inside].max() < 0.1
    assert (turns - truth.turns)[inside].abs().max() < 0.1


def test_spoiled_cells_are_where_a_lens_is_spoiled(frames, monkeypatch):
    monkeypatch.setattr(augmentation, "degraded", lambda images: images)
    batches = []
    for share in (0, 1):
        monkeypatch.setattr(augmentation, "_SPOILED_SHARE", share)
        torch.manual_seed(1)
        batches.append(augmentation.augmented(Frames.joined([frames] * 4), (416, 160)))
    clean, spoiled = batches
    change = F.max_pool2d((spoiled.images - clean.images).abs(), 4)
    in_left = change[:, 0].amax((1, 2)) > 0
    assert not clean.spoiled.any() and 0 < in_left.sum() < 12
    assert spoiled.spoiled.flatten(1).any(1).all()
    assert (change[in_left, 0][spoiled.spoiled[in_left]] > 0).float().mean() > 0.9
    assert torch.equal(clean.disparity, spoiled.disparity)


def test_a_pool_keeps_the_latest_frames():
    def numbered(*numbers):
        return Frames(*[torch.tensor(numbers)] * 5)

    pool = Pool(numbered(1, 2), 3)
    assert set(pool.draw(60).images.tolist()) == {1, 2}
    pool.add(numbered(3, 4))
    assert set(pool.draw(60).boxes.tolist()) == {2, 3, 4}


def test_a_mosaics_boxes_are_on_its_people(tmp_path):
    pictures = mosaics(Photos(write_photos(tmp_path)), 6, (416, 160), np.random.default_rng(0))
    people = (pictures.boxes[..., 4] == 1).nonzero()
    assert len(people) > 4
    for picture, box in people:
        left, top, right, bottom = pictures.boxes[picture, box, :4].int()
        assert (pictures.images[picture, 0, top:bottom, left:right] > 200).float().mean() > 0.7


def write_config(path, stage, **rest):
    stage = {"task": "joint", "steps": 2, "batch": 2, "crop": [160, 64], "pool": 2} | stage
    path.write_text(yaml.safe_dump({"extends": "plume-rt2", "stages": [stage], **rest}))
    return str(path)


def test_a_run_on_scenes_photographs_and_real_frames_trains_every_weight(tmp_path):
    kitti, photos = write_kitti_folder(tmp_path / "kitti", 2), write_photos(tmp_path / "photos")
    stage = {"photo_share": 0.5, "real_share": 0.5, "weight_decay": 0, "reuse": 1}
    config = write_config(tmp_path / "c.yaml", stage)
    flags = [f"--data={kitti}", f"--photos={photos}", f"--cache={tmp_path}", f"--out={tmp_path}"]
    assert main(["train", config, *flags]) == 0
    trained = load_checkpoint(tmp_path / "plume-rt2.safetensors").network
    torch.manual_seed(0)
    first = dict(type(trained)(trained.config).named_parameters())
    assert [name for name, value in trained.named_parameters() if value.equal(first[name])] == []


def test_a_config_that_cannot_train_says_why(tmp_path, capsys):
    path = tmp_path / "c.yaml"
    assert main(["train", write_config(path, {"photo_share": 1}), "--check"]) == 1
    assert "Give --photos" in capsys.readouterr().err
    with pytest.raises(Stereo3DError, match="Pedestrian, which is no small class"):
        load_config(write_config(path, {"photo_share": 1}, network={"classes": ["Car"]}))
    with pytest.raises(Stereo3DError, match="remove generated_scenes"):
        load_config(write_config(path, {}, data={"generated_scenes": 5}))
