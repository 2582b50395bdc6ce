"""From a track's noisy sightings to its labels."""

import numpy as np
import pytest

from stereo3d_models.labelling.dataset import ClassNames
from stereo3d_models.labelling.observation import Observation, Sighting
from stereo3d_models.labelling.smoothing import labels_of
from stereo3d_ros.geometry import Mounting, StereoRig, invert_rigid, transform_points
from stereo3d_ros.synthetic.world import pose

RIG = StereoRig(400, 400, 320, 200, 0.12, 640, 400, mounting=Mounting(1.0, 0.1))
REGION = (10, 10, 50, 50)


def sighting(x=6.0, y=0.0, label="cart", score=0.9, quality=0.8, length=1.2):
    box = (x, y, 0.5, length, 0.8, 1.0, 0.3)
    return Sighting(label=label, score=score, region=REGION, box=box, quality=quality)


def labels(sightings, poses=None, sequence=""):
    frames = [
        Observation(
            index=n,
            name="",
            stamp_ns=n * 200_000_000,
            sequence=sequence,
            rig=RIG,
            pose=poses and (poses[n] @ RIG.mounting.ground_from_optical).tolist(),
            sightings=each,
        )
        for n, each in enumerate(sightings)
    ]
    return labels_of(frames, ClassNames(["Pedestrian"]), 0.6)


@pytest.mark.parametrize("has_poses", [True, False])
def test_a_track_is_nearer_the_truth_than_its_sightings(has_poses):
    rng, poses = np.random.default_rng(0), [pose(0.2 * n, 0, 0, 0.03 * n) for n in range(20)]
    truth = np.array([transform_points(invert_rigid(each), (8, 1, 0))[:2] for each in poses])
    seen = truth * rng.normal(1, 0.03, (20, 1))
    sightings = [[sighting(*place, length=rng.normal(1.2, 0.1))] for place in seen]
    sightings[7][0].label = "trolley"
    objects = [each.objects[0] for each in labels(sightings, poses if has_poses else None)]
    boxes = np.array([each.box for each in objects])
    assert np.abs(boxes[:, :2] - truth).mean() < 0.6 * np.abs(seen - truth).mean()
    assert {each.label for each in objects} == {"cart"} and np.ptp(boxes[:, 3]) == 0


@pytest.mark.parametrize(
    ("middle", "counts"),
    [
        ([sighting()], (1, 0)),
        ([sighting(score=0.3)], (1, 0)),  # its track vouches for it
        ([], (0, 1)),
        ([sighting(quality=0.05)], (0, 1)),
        ([sighting(), sighting(label="trolley", score=0.7)], (1, 0)),
        ([sighting(), sighting(3, 2, score=0.7)], (1, 1)),
        ([sighting(), Sighting(label="cart", score=1, region=REGION)], (1, 1)),
    ],
    ids=["plain", "weak", "missed", "badly lifted", "named twice", "a flicker", "no depth"],
)
def test_what_is_in_doubt_is_a_region_to_ignore(middle, counts):
    found = labels([[sighting()]] * 3 + [middle] + [[sighting()]] * 3)
    assert tuple(map(len, found[3])) == counts


def test_frames_that_stand_alone_are_judged_alone():
    found = labels([[sighting(score=0.7)], [sighting(6.2, score=0.5)]], sequence=None)
    assert [tuple(map(len, each)) for each in found] == [(1, 0), (0, 1)]
    assert found[0].objects[0].box == pytest.approx(sighting().box)


def test_a_class_has_one_name_and_the_models_own_where_it_has_one():
    names = ClassNames(["Car", "Pedestrian"])
    typed = ["person", "car", "Traffic cone", "traffic_cone", "7", "a,b\n", "?"]
    expected = ["Pedestrian", "Car", "Traffic_cone", "Traffic_cone", "7", "a_b", "object"]
    assert list(map(names, typed)) == expected
    assert list(map(ClassNames(["Pedestrian"], ["Person"]), ["worker", "dog"])) == [
        "Pedestrian",
        "",
    ]
