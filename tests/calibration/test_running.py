"""Self-calibration in the front end, from pair to pair."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.frame import images_of
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.camera.transforms import TransformTree
from stereo3d_ros.sources.generated import generate_scene
from support.camera_messages import distorted
from support.drift import ROOM_RIG as RIG
from support.drift import left_over, pose_at, room, through_front_end, turned, walk

KNOCK = {"pitch": 0.4, "roll": 0.4}
LENS = (-0.1, 0.02, 0, 0, 0)


def turn(pairs, **degrees):
    return [(left, turned(right, RIG, **degrees)) for left, right in pairs]


def test_a_well_calibrated_cameras_images_are_untouched():
    frames = list(through_front_end(walk(), RIG))
    assert all(
        f.right is right and f.rig == RIG for f, (_, right) in zip(frames, walk(), strict=True)
    )
    assert frames[-1].drift.rows < 0.1 and abs(frames[-1].drift.disparity) < 0.1


@pytest.mark.parametrize("at", [1, 4])
def test_a_knock_in_a_street_is_undone_within_four_frames(at):
    scene = generate_scene(1_000_000, RIG)
    pairs = [(scene.left, scene.right)] * at + turn([(scene.left, scene.right)], **KNOCK) * 4
    last = list(through_front_end(pairs, RIG))[-1]
    assert left_over(Correction(RIG), **KNOCK).min() > 0.4
    assert left_over(last.drift.applied, **KNOCK).max() < 0.15
    before, after = (cv2.absdiff(i, scene.right)[8:-8].mean() for i in (pairs[-1][1], last.right))
    assert after < before / 2
    assert last.rig.rows_corrected and last.problems.keys() <= {"repeats"} and not last.blind


@pytest.mark.parametrize("yaw", [0.15, -0.5])
def test_yaw_is_taken_out_slowly_while_the_camera_moves(yaw):
    frames = list(through_front_end(turn(walk(), yaw=yaw), RIG))
    applied = [frame.drift.applied for frame in frames]
    assert frames[-1].rig.corrected
    assert left_over(applied[-1], yaw=yaw)[0] < 0.15
    assert np.abs(np.diff([each.disparity_drift for each in applied])).max() < 0.81


def test_a_late_knock_in_yaw_alone_overrules_what_was_learned():
    back_and_forth = walk() + walk()[::-1]
    pairs = back_and_forth[:200] + turn(back_and_forth[200:] + walk(), yaw=0.2)
    frames = list(through_front_end(pairs, RIG))
    assert frames[199].drift.applied.is_zero
    assert left_over(frames[-1].drift.applied, yaw=0.2)[0] < 0.15


@pytest.mark.parametrize("turning", [0, 0.01], ids=["still", "on the spot"])
def test_a_camera_that_goes_nowhere_learns_no_disparity(turning):
    views = [room(pose_at(6, turning * n))[:2] for n in range(20 if turning else 1)]
    pairs = turn(views + views[::-1], yaw=0.3) * (4 if turning else 80)
    last = list(through_front_end(pairs, RIG))[-1]
    assert last.drift.disparity is None and last.drift.applied.is_zero


def test_yaw_past_the_bound_is_blind():
    last = list(through_front_end(turn(walk(), yaw=1.4), RIG))[-1]
    assert "degree of yaw" in last.blind


def test_rows_past_the_bound_are_blind_until_they_are_back():
    pairs = turn(walk()[:4], pitch=3) + walk()[4:6]
    frames = list(through_front_end(pairs, RIG))
    assert [f.blind for f in frames] == ["the images' rows are over 1.5 degrees apart"] * 4 + [
        None
    ] * 2
    assert frames[-1].right is pairs[-1][1]


def test_rows_that_no_smooth_warp_lines_up_are_blind():
    left, right = walk()[60]
    torn = np.hstack(
        [np.roll(right[:, n : n + 40], 5 + n % 120 // 10, 0) for n in range(0, 320, 40)]
    )
    assert next(through_front_end([(left, torn)], RIG)).blind


def test_it_starts_from_a_correction_and_keeps_it():
    start = Correction(RIG, disparity=RIG.fx * np.radians(0.5) * np.array([1, 0, 0, 1, 0, 0]))
    frames = list(through_front_end(turn(walk(), yaw=0.5), RIG, correction=start))
    assert {frame.drift.applied for frame in frames} == {start}
    left, right = walk()[0]
    before, after = (cv2.absdiff(i, right) for i in (turned(right, RIG, yaw=0.5), frames[0].right))
    assert frames[0].left is left and after.mean() < before.mean() / 3


def with_lens(**changes):
    plain = StereoCalibration.from_rig(RIG)
    lens = {"model": "plumb_bob", "k": tuple(RIG.left_projection[:, :3].flat), "d": LENS}
    left, right = replace(plain.left, **lens), replace(plain.right, **lens | changes)
    return StereoCalibration(left, right, rectified=False)


def test_a_raw_pair_is_rectified_corrected_and_shrunk_by_one_remap(monkeypatch):
    stereo, front_end = with_lens(), FrontEnd(CameraSettings())
    raw = [distorted(image, RIG, LENS) for image in turn(walk()[60:61], **KNOCK)[0]]
    raw = [cv2.GaussianBlur(image, (0, 0), 1) for image in raw]  # as a lens does
    before = images_of(front_end.from_images(*raw, stereo))
    expected = [
        cv2.resize(each.pixels, (200, 150), interpolation=cv2.INTER_AREA) for each in before
    ]
    for image in before:
        image.grey((200, 150))  # which makes the maps
    sources, remap = [], cv2.remap
    monkeypatch.setattr(cv2, "remap", lambda i, *a, **k: sources.append(i) or remap(i, *a, **k))
    frame = front_end.from_images(*raw, stereo, 1)
    shrunk = [image.grey((200, 150)) for image in images_of(frame)]
    assert [np.shares_memory(*each) for each in zip(sources, raw, strict=True)] == [True] * 2
    assert np.abs(np.subtract(shrunk, expected, dtype=int)).mean() < 2
    assert frame.row_error < 0.15 and left_over(frame.drift.applied, **KNOCK).max() < 0.15


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"d": (-0.11, 0.02, 0, 0, 0)}, "right D"),
        ({"r": tuple(pose_at(0, 0.002)[:3, :3].flat)}, "right R"),
        ({"model": "equidistant"}, "right lens model"),
    ],
)
def test_a_correction_is_refused_for_other_lenses_with_the_same_p(change, named, tmp_path):
    pair = [distorted(image, RIG, LENS) for image in turn(walk()[60:61], **KNOCK)[0]]
    learned = FrontEnd(CameraSettings()).from_images(*pair, with_lens()).drift.applied
    learned.write(tmp_path / "c.json")
    front_end = FrontEnd(CameraSettings(correction=Correction.read(tmp_path / "c.json")))
    for same in (
        with_lens(),
        replace(with_lens(), rectified=True),
        StereoCalibration.from_rig(RIG),
    ):
        assert front_end.from_images(*pair, same).rig.corrected
    with pytest.raises(CalibrationError, match=f"with another.* {named}"):
        front_end.from_images(*pair, with_lens(**change))


def test_what_was_learned_outlasts_a_change_in_tf_that_leaves_the_calibration_alone():
    left, right = (replace(StereoCalibration.from_rig(RIG).left, frame_id=n) for n in "lr")
    stereo, tree = StereoCalibration(left, right, rectified=True), TransformTree()
    front_end, pair = FrontEnd(CameraSettings(), tree), turn(walk()[60:61], **KNOCK)[0]

    def applied(images, baseline, pitch):
        rotation = SimpleNamespace(x=pitch / 2, y=0, z=0, w=1)
        pose = SimpleNamespace(translation=SimpleNamespace(x=baseline, y=0, z=0), rotation=rotation)
        link = SimpleNamespace(header=left, child_frame_id="r", transform=pose)
        tree.add(SimpleNamespace(transforms=[link]), static=True)
        return front_end.from_images(*images, stereo).drift.applied

    learned, dark = applied(pair, RIG.baseline, 0), [0 * image for image in pair]
    assert not learned.is_zero and applied(dark, RIG.baseline, 0.001) == learned
    assert applied(dark, 0.2, 0).is_zero


@pytest.mark.parametrize("size", [(1, 1), (40, 3), (47, 60), (50, 50), (3000, 2), (2600, 120)])
def test_no_size_or_texture_breaks_it(size):
    rig = replace(RIG, width=size[0], height=size[1], cx=size[0] / 2, cy=size[1] / 2)
    noise = np.random.default_rng(0).integers(0, 256, size[::-1], np.uint8)
    pairs = (
        [(noise, np.roll(noise, -3, 1))] * 5 + [(noise * 0, noise)] * 4 + [(noise, noise * 0)] * 8
    )
    assert all(frame.drift.applied.is_zero for frame in through_front_end(pairs, rig))
