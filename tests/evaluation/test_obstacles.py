import numpy as np
import pytest

from stereo3d_ros.evaluation import ObstacleScore
from stereo3d_ros.evaluation.metrics.obstacles import voxel_centers
from stereo3d_ros.geometry import Mounting, StereoRig, transform_points


def wall(z, left=-2.0, right=2.0):
    x, y = np.meshgrid(np.arange(left + 0.05, right, 0.1), np.arange(0.05, 1.0, 0.1))
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, z)])


def outdoor(found, lidar):
    score = ObstacleScore()
    score.add_outdoor(voxel_centers(found, 0.2), lidar)
    return score


@pytest.mark.parametrize(
    ("found", "precision", "recall", "iou"),
    [
        pytest.param(wall(10.1), 100, 100, 100, id="exact"),
        pytest.param(wall(10.5), 100, 100, 0, id="0.4 m off"),
        pytest.param(wall(10.7), 0, 0, 0, id="0.6 m off"),
        pytest.param(wall(10.1, right=0), 100, 60, 50, id="half, and two columns in reach"),
        pytest.param(np.vstack([wall(10.1), wall(20.1)]), 50, 100, 50, id="a ghost"),
        pytest.param(np.vstack([wall(10.1), wall(31), wall(3)]), 100, 100, 100, id="out of range"),
        pytest.param(
            np.vstack([wall(10.1), np.add(wall(12), (0, 1.3, 0))]), 100, 100, 100, id="road"
        ),
        pytest.param([], 0, 0, 0, id="nothing"),
    ],
)
def test_outdoor(found, precision, recall, iou):
    score = outdoor(found, wall(10.1))
    assert (score.precision, score.recall, score.iou) == pytest.approx((precision, recall, iou))


def test_frames_are_pooled_not_averaged():
    score = outdoor(wall(10.1, -3, 3), wall(10.1, -3, 3))
    score.add_outdoor([], wall(10.1, -1, 1))
    assert score.recall == pytest.approx(75)
    assert score.f_score == pytest.approx(2 * 75 * 100 / 175)


def test_lost_returns_and_intensities_are_dropped():
    lidar = np.vstack([wall(10.1), [np.nan, 0, 10], [0, 0, np.inf]])
    assert outdoor(wall(10.1), np.column_stack([lidar, np.ones(len(lidar))])).f_score == 100


def test_iou_is_counted_on_the_cells_of_a_tilted_grid():
    mounting = Mounting(1.53, pitch=0.2)
    on_ground = voxel_centers(transform_points(mounting.ground_from_optical, wall(10.13)), 0.2)
    centers = transform_points(mounting.optical_from_ground, on_ground)
    score = ObstacleScore()
    score.add_outdoor(centers, wall(10.13), mounting.ground_from_optical)
    assert score.iou == pytest.approx(100)


def test_indoor_judges_only_where_the_camera_has_depth():
    rig = StereoRig(200, 200, 79.5, 59.5, 0.1, 160, 120)
    depth = np.zeros((120, 160))
    depth[:, :80] = 1.02
    x, y = np.meshgrid(np.arange(-0.375, 0.4, 0.05), np.arange(-0.275, 0.3, 0.05))
    # Right where there is depth, and far off where there is none.
    centers = np.column_stack([x.ravel(), y.ravel(), np.where(x.ravel() < 0, 1.025, 2.025)])
    right, wrong = ObstacleScore(), ObstacleScore()
    right.add_indoor(centers, depth, rig)
    wrong.add_indoor(centers + np.array([0, 0, 0.15]), depth, rig)
    assert (right.f_score, wrong.f_score) == (100, 0)
    assert right.found == right.true == 8 * 12


def test_a_voxel_can_need_several_points():
    points = [[0.01, 0.01, 0.01]] * 3 + [[-0.01, 0.01, 0.01]] * 2
    np.testing.assert_allclose(voxel_centers(points, 0.2, 3), [[0.1, 0.1, 0.1]])
