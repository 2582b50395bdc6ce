"""A point at a known depth, drawn into both cameras, peaks in the right cell of each volume."""

import numpy as np
import pytest
import torch

from stereo3d_models.papers.depth import SweepDepthConfig
from stereo3d_models.papers.frustum import Planes, to_frustum, to_voxels
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.lidar import voxelised
from stereo3d_models.papers.tensors import Encoded, ImageFeatures, Maps
from stereo3d_models.papers.volumes import PlumeVolumeConfig
from stereo3d_models.papers.volumes.depthwise import window_starts
from stereo3d_models.papers.volumes.dual_view import front_view, top_view
from stereo3d_models.papers.volumes.plane_sweep import plane_sweep
from stereo3d_ros.geometry import Mounting, StereoRig, VoxelGrid, project, transform_points

RIG = StereoRig(800, 780, 640, 60, 2.4, 832, 256)  # a voxel of depth is over 4 px of disparity
GRID = VoxelGrid((4, -3.2, -0.4), 0.2, (32, 32, 12))
PLANES = Planes.over(GRID)


class Planted:
    """A random voxel's centre, before a camera that is a little askew."""

    def __init__(self, seed, stride):
        rng = np.random.default_rng(seed)
        self.cell = tuple(rng.integers((8, 13, 4), (28, 19, 10)).tolist())
        to_optical = Mounting(1.5, *rng.uniform(-0.02, 0.02, 2)).optical_from_ground
        cameras = np.array([RIG.left_projection, RIG.right_projection]) @ to_optical
        self.projections = torch.tensor(cameras @ GRID.ground_from_index).float()[None]
        self.point = GRID.centers(self.cell)
        self.depth = transform_points(to_optical, self.point)[2]
        self.pixels = [project(self.point, camera) for camera in cameras]
        rows, columns = np.indices((RIG.height // stride, RIG.width // stride))
        rows, columns = ((each + 0.5) * stride - 0.5 for each in (rows, columns))
        spots = [np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 32) for u, v in self.pixels]
        self.maps = Maps(tuple(torch.tensor(spot).float()[None, None] for spot in spots), stride)

    def wide(self, channels):
        return self.maps._replace(
            cameras=tuple(e.expand(-1, channels, -1, -1) for e in self.maps.cameras)
        )


def peak(scores):
    return tuple(int(index) for index in np.unravel_index(int(scores.argmax()), scores.shape))


def agreement(volume):
    """(1, 2C, ...) -> (...): high only where both cameras show the point."""
    left, right = volume[0].chunk(2)
    return (left * right).sum(0)


def peak_cell(scores):
    k, i, j = peak(scores)
    return i, j, k


@pytest.fixture(params=[(seed, stride) for seed in range(4) for stride in (1, 2, 4)])
def planted(request):
    return Planted(*request.param)


def test_the_plume_volume(planted):
    volume = PlumeVolumeConfig().build(LayerFactory(GRID, ()), 1, 0)
    lifted = volume(ImageFeatures(planted.maps, None), planted.projections)
    assert peak_cell(agreement(lifted.volume)) == planted.cell


@pytest.mark.parametrize("kind", ["plain", "depth-wise"])
def test_a_plane_sweep_and_its_warp_to_voxels(planted, kind):
    if kind == "plain":
        frustum = plane_sweep(planted.maps, PLANES, planted.projections)
    else:
        starts = window_starts(PLANES, 8, 0.1)
        frustum = front_view(planted.wide(12), PLANES, planted.projections, starts, 4)
    # A spot is wider than a plane's step in disparity, so take the point's own ray.
    column, row = np.rint((planted.pixels[0] - 1.5) / 4).astype(int)
    scores = agreement(frustum)
    assert peak(scores)[1:] == (row, column)
    # That ray passes up to 2 px beside the point, which at most moves it by one more plane.
    assert PLANES.depths()[peak(scores)[0]] == pytest.approx(planted.depth, abs=2.5 * PLANES.step)
    voxels = to_voxels(scores[None, None], PLANES, planted.projections, GRID)
    assert peak_cell(voxels[0, 0]) == planted.cell


def test_the_depth_wise_top_view(planted):
    starts = window_starts(PLANES, 8, 0.5)
    volume = top_view(planted.wide(12), GRID, planted.projections, starts, 4)
    assert peak_cell(agreement(volume)) == planted.cell


def test_each_depth_reads_its_own_window_and_a_channel_keeps_its_place():
    numbers = torch.arange(12.0).reshape(1, 12, 1, 1).expand(-1, -1, RIG.height, RIG.width)
    starts = window_starts(PLANES, 8, 0.5)
    assert (starts[0], starts[-1]) == (8, 0) and starts == sorted(starts, reverse=True)
    volume = top_view(Maps((numbers,), 1), GRID, Planted(0, 1).projections, starts, 4)
    for start, read in zip(starts, volume[0, :, 7, :, 16].T.round().int().tolist(), strict=True):
        assert sorted(read) == list(range(start, start + 4))
        assert [number % 4 for number in read] == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(4))
def test_a_lidar_point_fills_its_voxel_which_the_front_surface_sees_at_its_depth(seed):
    planted = Planted(seed, 4)
    cells = torch.tensor(transform_points(GRID.cell_from_ground, [planted.point])).float()
    volume = voxelised([cells], GRID.shape)[:, :1]
    assert peak_cell(volume[0, 0]) == planted.cell and volume.sum() == 1
    image = torch.zeros(1, RIG.height, RIG.width, 3)
    plane, row, column = peak(to_frustum(volume, PLANES, planted.projections, image)[0, 0])
    assert PLANES.depths()[plane] == pytest.approx(planted.depth, abs=PLANES.step / 2)
    assert (4 * column + 1.5, 4 * row + 1.5) == pytest.approx(tuple(planted.pixels[0]), abs=2.5)


@pytest.mark.parametrize("loss", ["unimodal", "regression"])
def test_a_sweep_s_peak_is_its_depth_unless_it_is_the_last_plane(loss):
    logits = 40 * torch.eye(8)[None, :, None]  # column n peaks at plane n
    head = SweepDepthConfig(loss=loss).build(LayerFactory(GRID, ()), 0, 0)
    depth, confidence = head.surface(Encoded(None, logits, None, None, None), None, None)
    torch.testing.assert_close(depth.flatten()[1:-1], Planes.over(GRID, 4).depths()[1:-1])
    assert confidence.flatten().round().tolist() == [1] * 7 + [0]
