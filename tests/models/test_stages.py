"""Each stage of plume-rt puts things where geometry says that they are."""

import numpy as np
import pytest
import torch

from stereo3d_models.data.sample import UNKNOWN, Sample
from stereo3d_models.data.sparse_depth import lidar_disparity
from stereo3d_models.plume_rt.batches.crops import random_crop
from stereo3d_models.plume_rt.batches.matcher_outputs import MatcherOutput
from stereo3d_models.plume_rt.batches.patches import patch_target
from stereo3d_models.plume_rt.batches.windows import random_window
from stereo3d_models.plume_rt.box_head import BoxMaps, pick_boxes
from stereo3d_models.plume_rt.config import PlumeRTConfig
from stereo3d_models.plume_rt.correlation import correlate_rows, peak_disparity
from stereo3d_models.plume_rt.occupancy_head import OccupancyHead, occupied_voxels, thickened
from stereo3d_models.plume_rt.refiner import Refiner
from stereo3d_models.plume_rt.roi_head import RoiHead, cut_patches
from stereo3d_models.plume_rt.volume import fill_volume
from stereo3d_ros.geometry import (
    Boxes,
    Mounting,
    StereoRig,
    VoxelGrid,
    project,
    transform_points,
)

GRID = VoxelGrid((0, -9.6, -1.2), 0.4, (48, 48, 10))
RIGS = [
    StereoRig(700, 700, 320, 100, 0.54, 640, 256, mounting=Mounting(1.65)),
    StereoRig(400, 410, 300, 130, 0.12, 640, 256, mounting=Mounting(0.6, 0.15, -0.04)),
]


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def projections(rig):
    optical = rig.mounting.optical_from_ground @ GRID.ground_from_index
    return tensor([[rig.left_projection @ optical, rig.right_projection @ optical]])


def wall(rig, ahead):
    """The surface maps of an upright wall, and each entry's point in the ground frame."""
    v, u = np.indices((rig.height // 4, rig.width // 4)) * 4 + 1.5
    rays = np.stack([(u - rig.cx) / rig.fx, (v - rig.cy) / rig.fy, np.ones_like(u)], -1)
    depth = ahead / (rays @ rig.mounting.ground_from_optical[0, :3])
    sure = np.full_like(u, 9)
    points = transform_points(rig.mounting.ground_from_optical, rays * depth[..., None])
    return tensor([[rig.fx * rig.baseline / depth, sure, sure]]), points


def waves(width, height, shift=0.0):
    rng = np.random.default_rng(0)
    y, x = np.indices((height, width))
    terms = [np.sin((x + shift) * a + y * b + 9 * b) for a, b in rng.uniform(-0.5, 0.5, (30, 2))]
    return np.sum(terms, 0) / 16


@pytest.mark.parametrize(("width", "shifts"), [(16, 48), (64, 12), (312, 48)])
def test_correlation_equals_the_plain_loop(width, shifts):
    left, right = torch.randn(2, 2, 5, 3, width, generator=torch.manual_seed(0))
    padded = torch.nn.functional.pad(right, (shifts - 1, 0))
    plain = [(left * padded[..., s : s + width]).sum(1) for s in range(shifts)]
    torch.testing.assert_close(correlate_rows(left, right, shifts), torch.stack(plain, -1))


def test_a_second_peak_does_not_pull_the_disparity():
    odds = torch.full((1, 1, 1, 48), 1e-9)
    odds[..., [47 - 10, 47 - 11, 47 - 30]] = torch.tensor([0.45, 0.15, 0.4])
    shift, mass = peak_disparity(odds.log())
    assert (shift.item(), mass.item()) == pytest.approx((10.25, 0.6), abs=1e-3)


@pytest.mark.parametrize("guess", [9.8, 11.0])
def test_the_refiner_steps_to_the_true_disparity(guess):
    pair = tensor([[waves(128, 64)], [waves(128, 64, 10.4)]])
    steps, _ = Refiner(16)._alignment(pair, torch.full((1, 1, 16, 32), guess))
    assert guess + steps[0, 1, 2:-2, 6:-2].median().item() == pytest.approx(10.4, abs=0.12)


@pytest.mark.parametrize("rig", RIGS)
def test_a_wall_peaks_in_its_own_cell(rig):
    volume = fill_volume(wall(rig, 10.2)[0], projections(rig), GRID.shape)[0]
    on_surface, side = volume[5, :, 24], volume[15, :, 24]
    assert on_surface.argmax() == 25
    assert on_surface[25] > 0.98
    assert (side[15] > 0.98) & (side[35] < -0.98)
    assert not volume[:30, 0, 0].any(), "out of view"


@pytest.mark.parametrize("rig", RIGS)
def test_each_point_marks_and_asks_its_own_voxel(rig):
    surface, points = wall(rig, 10.2)
    cells = GRID.indices(points)
    flat = np.ravel_multi_index(np.moveaxis(cells, -1, 0), GRID.shape, mode="clip")
    inside = GRID.contains(cells)
    assert 0.1 < inside.mean() < 1

    to_voxel = GRID.cell_from_ground @ rig.mounting.ground_from_optical @ rig.optical_from_disparity
    kept = torch.ones_like(surface[:, :1], dtype=torch.bool)
    voxels = occupied_voxels(surface[:, :1], kept, tensor(to_voxel), tensor(GRID.shape))
    assert np.mean(voxels.numpy() == np.where(inside, flat, -1)) > 0.999

    head = OccupancyHead(40, 10)
    head.output = torch.nn.Identity()
    numbered = torch.arange(GRID.size).reshape(GRID.shape).permute(2, 0, 1)[None].float()
    logits = head(torch.pixel_unshuffle(numbered, 2), surface, projections(rig))
    assert np.mean(logits[0, 0].numpy() == 9 + flat * inside) > 0.999


@pytest.mark.parametrize("seed", range(12))
def test_a_window_s_targets_decode_to_the_box_that_the_camera_saw(seed):
    rng, rig = np.random.default_rng(seed), RIGS[1]
    car = Boxes([[9, 0.5, 0.8]], [[4.2, 1.7, 1.5]], [rng.uniform(-3.1, 3.1)], [1], ["Cyclist"])
    maps = np.zeros((3, 64, 160), np.float16)
    window = random_window(
        MatcherOutput(maps, maps[0], rig, car, np.zeros((0, 4))), PlumeRTConfig(), 96, rng
    )
    values = torch.cat([tensor(window.boxes), torch.full((1, 48, 48), 9.0)])
    heat = tensor(window.heat).logit(1e-4)
    grid = VoxelGrid((0, 0, 0), 0.4, (96, 96, 10))
    x, y, z, *size, yaw, score, label = pick_boxes(BoxMaps(heat[None], values[None]), grid)[
        0
    ].tolist()
    assert (round(score, 2), label) == (1, 2)

    def pixels(boxes, matrix):
        """Of the front's centre, which a wrong heading or length moves."""
        return project(boxes.corners()[0, [0, 3, 4, 7]].mean(0), matrix)

    found = Boxes([[x, y, z]], [size], [yaw], [1], ["Cyclist"])
    ours = pixels(found, window.projections[0] @ np.linalg.inv(grid.ground_from_index))
    theirs = pixels(car, rig.left_projection @ rig.mounting.optical_from_ground)
    np.testing.assert_allclose(ours, theirs, atol=3)


@pytest.mark.parametrize("seed", range(20))
def test_a_crop_s_truth_is_the_shift_between_its_images(seed):
    left, right = (np.uint8(waves(800, 200, s).clip(-1, 1) * 90 + 100) for s in (0, 20))
    maps = (np.full(left.shape, value) for value in (np.float32(20), True, np.int16(UNKNOWN)))
    frame = Sample(left, right, RIGS[0], *maps, Boxes.empty())
    crop = random_crop(frame, (512, 64), np.random.default_rng(seed), real=True)
    ours = crop.left[8:-8, 200:360].ravel()
    fits = [
        np.corrcoef(ours, crop.right[8:-8, 200 - d : 360 - d].ravel())[0, 1] for d in range(150)
    ]
    assert np.argmax(fits) == pytest.approx(np.median(crop.disparity), abs=0.75)


def test_lidar_points_behind_a_nearer_surface_are_dropped():
    points = np.array([[0, 0, 10], [0.08, 0, 30], [3, 0, 30], [0, 0, -5]])
    disparity = lidar_disparity(points, RIGS[0])
    assert np.argwhere(disparity).tolist() == [[100, 320], [100, 390]]
    assert disparity[100, 320] == pytest.approx(37.8)


@pytest.mark.parametrize("rig", RIGS)
def test_a_patch_has_the_same_metric_size_on_any_rig(rig):
    surface, _ = wall(rig, 10.2)
    metric = (
        np.stack([rig.left_projection, rig.right_projection]) @ rig.mounting.optical_from_ground
    )
    image = np.full((rig.height, rig.width), 20, np.uint8)
    (left, top), (right, bottom) = project(
        np.array([[10.2, 1.3, 1.5], [10.2, 0.7, 0.9]]), metric[0]
    )
    image[round(top) : round(bottom) + 1, round(left) : round(right) + 1] = 200
    centres = tensor([[10.2, 1.0, 0.9], [9.2, 1.0, 0.9]])
    patches = cut_patches(torch.tensor(image)[None, ..., None], surface, tensor(metric), centres)
    lit = np.argwhere(patches[0, 0].numpy() > 1.3)
    np.testing.assert_allclose([lit.min(0), lit.max(0)], [[8, 12], [15, 19]], atol=1)
    assert patches[:, 1, 16, 16].tolist() == pytest.approx([0, 0.5], abs=0.03)


@pytest.mark.parametrize("yaw", [-3.0, -1.2, 0.4, 2.0])
def test_a_patch_s_target_decodes_to_the_true_box(yaw):
    truth = Boxes([[12.3, -7.1, 0.9]], [[1.8, 0.6, 1.7]], [yaw], [1], ["Cyclist"])
    names = ("Pedestrian", "Cyclist")
    classes, shape = patch_target(np.array([12, -7.2, 0.9]), truth, names)
    network = RoiHead(2)
    network.body = torch.nn.Identity()
    candidate = tensor([[12, -7.2, 0.9, 1, 1, 1.7, 0, 1, 0]])
    box = network.revise(candidate, tensor([[*(classes * 40 - 20), *shape]]), [1, 2])[0]
    np.testing.assert_allclose(box, [*truth.to_array()[0], 1, 2], atol=1e-3)
    assert not patch_target(np.array([12, -5.5, 0.9]), truth, names)[0].any()


@pytest.mark.parametrize(("depth", "half"), [(4, 0.008), (20, 0.2), (60, 0.35)])
def test_a_surface_is_as_thick_as_its_depth_is_unsure(depth, half):
    depths = 400 / thickened(torch.full((2, 2), 400 / depth), torch.tensor(400.0))
    assert (depths - depth).flatten().tolist() == pytest.approx(
        [-half, half, half, -half], rel=0.02
    )
