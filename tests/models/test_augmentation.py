"""A pasted or mirrored frame's images, points and boxes still agree with each other."""

from dataclasses import replace

import numpy as np
import pytest
import torch.nn.functional as F

from stereo3d_models.common.box_losses import corners
from stereo3d_models.data.points import inside_boxes
from stereo3d_models.data.sample import Sample
from stereo3d_models.papers.batches.augmentation import Move, flipped
from stereo3d_models.papers.batches.collate import batch_of
from stereo3d_models.papers.batches.copy_paste import cutouts_of, pasted
from stereo3d_models.papers.stage_config import Augmentation
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig, VoxelGrid, project, transform_points
from stereo3d_ros.model.spec import ModelSpec

RIG = StereoRig(400, 400, 200, 60, 0.5, 400, 160, None, Mounting(1.65))
TILTED_RIG = StereoRig(330, 340, 180, 90, 0.35, 384, 128, None, Mounting(0.9, 0.1, -0.05))
OTHER_RIG = StereoRig(330, 340, 180, 50, 0.35, 384, 128, None, Mounting(1.65))


def empty(rig):
    image = np.zeros((rig.height, rig.width, 3), np.uint8)
    return Sample.from_points(image, image.copy(), rig, np.zeros((0, 3)), Boxes.empty())


def with_car(sample, x, y, channel=0):
    """The car is a board across its middle, with one bright spot at its centre."""
    box = Boxes([[x, y, 0.8]], [[4, 1.6, 1.6]], [0.1], [1], ["Car"])
    board = box.centers + [(0, a, b) for a in (-0.4, 0, 0.4) for b in (-0.4, 0, 0.4)]
    images = [sample.left.copy(), sample.right.copy()]
    rows, columns = np.indices(images[0].shape[:2])
    for image, projection in zip(images, sample.projections, strict=True):
        u, v = project(box.centers[0], projection)
        image[..., channel] = 255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 8)
    boxes = Boxes.concatenate([sample.boxes, box])
    return Sample.from_points(*images, sample.rig, np.vstack([sample.points, board]), boxes)


def spots(sample, channel=0):
    """(2, 2): the column and row of the spot in each camera."""
    weights = np.array([sample.left[..., channel], sample.right[..., channel]], float)
    rows, columns = np.indices(weights.shape[1:])
    return np.array([[(w * columns).sum() / w.sum(), (w * rows).sum() / w.sum()] for w in weights])


@pytest.mark.parametrize("rig", [RIG, OTHER_RIG])
@pytest.mark.parametrize(("x", "y"), [(11, 1), (18, -3), (35, 5)])
def test_a_pasted_object_lands_at_its_disparity_in_both_images(rig, x, y):
    result = pasted(empty(rig), list(cutouts_of(with_car(empty(RIG), x, y))))
    left, right = spots(result)
    assert left[0] - right[0] == pytest.approx(rig.fx * rig.baseline / x, abs=0.1)
    expected = [project([x, y, 0.8], projection) for projection in result.projections]
    np.testing.assert_allclose([left, right], expected, atol=0.1)
    assert inside_boxes(result.points, result.boxes).sum() == 9


def test_pasting_removes_the_points_that_it_hides_and_keeps_what_is_nearer():
    scene = with_car(empty(RIG), 12, 1.2, channel=1)
    scene = replace(scene, points=np.vstack([scene.points, [(40, 0, 0), (40, -12, 0)]]))
    result = pasted(scene, list(cutouts_of(with_car(empty(RIG), 20, 0))))
    assert len(result.boxes) == 2
    assert result.points[result.points[:, 0] == 40].tolist() == [[40, -12, 0]]
    assert (result.points[:, 0] == 12).sum() == 9
    np.testing.assert_array_equal(result.left[..., 1], scene.left[..., 1])


@pytest.mark.parametrize("place", [(21, 0.5), (40, 0), (10, 0)], ids=["on", "behind", "before"])
def test_nothing_is_pasted_on_another_object_or_so_that_one_is_hidden(place):
    scene = with_car(empty(RIG), 20, 0)
    if place == (40, 0):
        scene = replace(scene, boxes=replace(scene.boxes, sizes=[[4, 2, 3]]))
    if place == (10, 0):
        scene = with_car(empty(RIG), 13, 0)
        scene = replace(scene, boxes=replace(scene.boxes, sizes=[[0.6, 0.6, 1.2]]))
    (cutout,) = cutouts_of(with_car(empty(RIG), *place))
    assert pasted(scene, [cutout]) is scene


@pytest.mark.parametrize("rigs", [(RIG, TILTED_RIG), (TILTED_RIG, RIG)])
def test_an_object_is_pasted_between_cameras_of_other_mountings(rigs):
    result = pasted(empty(rigs[1]), list(cutouts_of(with_car(empty(rigs[0]), 14, 1))))
    expected = [project([14, 1, 0.8], projection) for projection in result.projections]
    np.testing.assert_allclose(spots(result), expected, atol=0.1)


@pytest.mark.parametrize("rig", [OTHER_RIG, TILTED_RIG])
def test_a_mirrored_frame_is_a_true_stereo_pair(rig):
    result = flipped(with_car(empty(rig), 15, 2))
    expected = [project(result.boxes.centers[0], projection) for projection in result.projections]
    np.testing.assert_allclose(spots(result), expected, atol=0.05)
    assert result.boxes.centers[0, 1] < 0 and result.boxes.yaws[0] == -0.1
    np.testing.assert_allclose(result.points[4], result.boxes.centers[0])


@pytest.mark.parametrize("seed", range(5))
def test_turning_and_scaling_keep_the_points_on_their_box_and_on_their_pixels(seed):
    scene = with_car(empty(RIG), 25, 2)
    scene = replace(scene, points=scene.boxes.corners()[0])
    move = Move.drawn(Augmentation(turn=0.8, scale=0.1), np.random.default_rng(seed))
    spec = ModelSpec(name="", classes=["Car"], volume=VoxelGrid((2, -30, -1), 0.5, (64, 120, 8)))
    still, moved = (batch_of([scene], spec, moves) for moves in ((), [move]))
    assert not np.allclose(moved.points[0], still.points[0])
    on_box = transform_points(spec.volume.cell_from_ground, corners(moved.boxes[0])[0].numpy())
    np.testing.assert_allclose(moved.points[0], on_box, atol=1e-4)
    # The cameras move along, so each point keeps its pixels and its depth.
    seen = (b.projections[0] @ F.pad(b.points[0] - 0.5, (0, 1), value=1).T for b in (still, moved))
    np.testing.assert_allclose(*seen, rtol=1e-4)
    assert still.depth.equal(moved.depth) and still.outlines[0].equal(moved.outlines[0])
