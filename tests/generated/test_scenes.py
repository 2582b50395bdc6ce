"""The generator's truth agrees with its pictures, and a seed repeats."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig, iou_bev, transform_points
from stereo3d_ros.sources.generated import (
    GeneratedDrive,
    generate_drive,
    generate_ground,
    generate_scene,
    random_rig,
)
from stereo3d_ros.sources.generated_drive import true_labels

RIG = StereoRig(260, 255, 203.5, 70, 0.3, 416, 160, mounting=Mounting(1.4, 0.06, -0.02))
KINDS = ("street", "interior", "clutter")


def ground_points(scene):
    """(H, W, 3) in the ground frame, worked out from the depth alone."""
    rig = scene.rig
    v, u = np.indices(scene.depth.shape)
    rays = np.stack([(u - rig.cx) / rig.fx, (v - rig.cy) / rig.fy, np.ones(u.shape)], axis=-1)
    points = rays * np.minimum(scene.depth, 1e4)[..., None]
    return transform_points(rig.mounting.ground_from_optical, points)


def right_seen_from_left(scene, image, error=0.0):
    rig = scene.rig
    v, u = np.indices(scene.depth.shape)
    u = u - rig.fx * rig.baseline / scene.depth + (rig.right_cx or rig.cx) - rig.cx + error
    maps = u.astype(np.float32), v.astype(np.float32)
    return cv2.remap(image.astype(np.float32), *maps, cv2.INTER_LINEAR, borderValue=(-1e4,) * 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_repeats_and_another_differs(kind):
    first, other, again = (generate_scene(seed, RIG, kind) for seed in (3, 4, 3))
    for name in ("left", "right", "depth", "right_depth", "instances", "ground", "visibility"):
        np.testing.assert_array_equal(getattr(first, name), getattr(again, name))
    np.testing.assert_array_equal(first.boxes.to_array(), again.boxes.to_array())
    assert np.mean(first.left != other.left) > 0.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rig", [RIG, replace(RIG, right_cx=210.0)], ids=["plain", "shifted"])
def test_the_right_view_warps_onto_the_left_best_at_the_true_depth(kind, rig):
    errors = np.zeros(3)
    for seed in range(3):
        scene = generate_scene(seed, rig, kind)
        reach = rig.fx * rig.baseline
        warped = right_seen_from_left(scene, reach / scene.right_depth)
        shared = np.isfinite(scene.depth) & (abs(warped - reach / scene.depth) < 0.02)
        assert shared.sum() > 0.4 * np.isfinite(scene.depth).sum()
        shared = cv2.erode(shared.view(np.uint8), np.ones((3, 3))) > 0
        residuals = [
            abs(right_seen_from_left(scene, scene.right, error) - scene.left)[shared]
            for error in (-0.2, 0.0, 0.2)
        ]
        assert np.median(residuals[1]) < 2  # grey levels; reflections differ between the eyes
        errors += [residual.mean() for residual in residuals]
    assert errors[1] < 0.95 * min(errors[0], errors[2])


def test_bare_ground_lies_at_height_zero_under_a_pitched_and_rolled_camera():
    scene = generate_ground(0, RIG)
    assert 0.4 < scene.ground.mean() < 0.8
    assert np.isinf(scene.depth[~scene.ground]).all()
    assert abs(ground_points(scene)[scene.depth < 60][:, 2]).max() < 1e-4
    assert len(scene.boxes) == len(true_labels(scene)) == 0


def test_a_box_on_the_ground_changes_only_its_own_depth():
    bare, boxed = generate_ground(1, RIG), generate_ground(1, RIG, box=(6.0, 0.5, 0.2))
    np.testing.assert_allclose(boxed.boxes.centers, [[6, 0.5, 0.1]], atol=1e-9)
    on_box = boxed.instances == 0
    assert 50 < on_box.sum() < 200
    np.testing.assert_array_equal(boxed.depth != bare.depth, on_box)
    assert ground_points(boxed)[on_box][:, 2].max() == pytest.approx(0.2, abs=1e-3)


def test_boxes_hold_their_pixels_tightly_and_do_not_overlap():
    labels, slack = set(), []
    for seed in range(8):
        scene = generate_scene(seed, RIG)
        points, boxes = ground_points(scene), scene.boxes
        labels |= set(boxes.labels)
        assert ((scene.visibility >= 0) & (scene.visibility <= 1)).all()
        assert not scene.ground[scene.instances >= 0].any()
        assert (iou_bev(boxes, boxes) - np.eye(len(boxes)) < 0.05).all()
        for index, (*center, length, width, height, yaw) in enumerate(boxes.to_array()):
            x, y, z = (points[scene.instances == index] - center).T
            along, across = x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)
            assert abs(along).max() < length / 2 + 0.01
            assert abs(across).max() < width / 2 + 0.01
            assert abs(z).max() < height / 2 + 0.02 * length + 0.02  # it leans with a 4% slope
            if boxes.labels[index] == "Car" and scene.visibility[index] > 0.9 and len(x) > 300:
                reach = abs(along).max(), abs(across).max(), z.max()
                slack.append(np.array([length, width, height]) / 2 - reach)
    assert {"Car", "Pedestrian", "Cyclist"} <= labels
    assert len(slack) >= 3
    assert np.max(slack) < 0.15


def test_labels_grade_hidden_and_cut_off_objects():
    scenes = [generate_scene(seed, RIG) for seed in range(4)]
    visibility = np.concatenate([scene.visibility for scene in scenes])
    truncated, occluded = np.concatenate([true_labels(s).table()[:, :2] for s in scenes]).T
    assert set(occluded[visibility > 0.9]) == {0}
    assert set(occluded[(visibility < 0.15) & (truncated < 0.01)]) == {3}
    assert visibility[truncated > 0.7].max() < 0.5


def test_random_rigs_cover_the_stated_ranges():
    rng = np.random.default_rng(0)
    rigs = [random_rig(rng) for _ in range(500)]
    for values, low, high in (
        ([rig.baseline for rig in rigs], 0.05, 0.6),
        ([rig.mounting.height for rig in rigs], 0.2, 2.5),
        ([np.degrees(rig.mounting.pitch) for rig in rigs], -2, 20),
    ):
        margin = 0.05 * (high - low)
        assert low <= min(values) < low + margin
        assert high - margin < max(values) <= high


@pytest.mark.parametrize("kind", KINDS)
def test_any_rig_gives_a_sound_scene(kind):
    for seed in range(5):
        with np.errstate(all="raise", under="ignore"):
            scene = generate_scene(seed, random_rig(np.random.default_rng(seed), (97, 65)), kind)
        assert scene.left.shape == scene.right.shape == (65, 97, 3)
        assert (scene.depth.dtype, scene.instances.dtype) == (np.float32, np.int16)
        assert (scene.depth > 0).all()
        assert scene.left.std() > 2


def test_a_drive_keeps_ids_and_its_poses_hold_parked_cars_still():
    first, *_, last = generate_drive(0, 4, RIG)

    def places(scene):
        world_from_ground = scene.world_from_optical @ RIG.mounting.optical_from_ground
        centers = transform_points(world_from_ground, scene.boxes.centers)
        return dict(zip(scene.track_ids, centers, strict=True))

    before, after = places(first), places(last)
    assert len(before) == len(first.boxes)
    speeds = np.array([np.linalg.norm(after[i] - before[i]) for i in before.keys() & after]) / 0.3
    assert (speeds < 1e-6).sum() >= 3
    assert 7 < speeds.max() < 8.1
    assert (last.world_from_optical - first.world_from_optical)[0, 3] == pytest.approx(2.1, 0.01)


def test_a_drive_reads_as_stereo_frames():
    drive = GeneratedDrive(0, 2, RIG)
    first, second = drive
    assert len(drive) == 2
    assert (second.name, second.stamp_ns - first.stamp_ns) == ("000001", 100_000_000)
    truth = first.read_truth()
    assert len(truth.labels) == len(truth.track_ids) > 5
    heights = transform_points(first.fixed_from_optical, first.read_lidar())[:, 2]
    assert np.quantile(heights, 0.1) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: generate_scene(-1), "whole number"),
        (lambda: generate_scene(0, kind="forest"), "street, interior, clutter"),
        (lambda: generate_scene(0, RIG.with_mounting(None)), "with_mounting"),
        (lambda: generate_drive(0, 10**9), "up to 6000"),
        (lambda: random_rig(np.random.default_rng(0), platform="boat"), "'vehicle'"),
    ],
)
def test_bad_arguments_name_the_cure(call, words):
    with pytest.raises(Stereo3DError, match=words):
        call()
