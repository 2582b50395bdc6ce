import math

import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation import kitti_ap
from support.labels import labels, row

FRAMES = 80


def car_ap(truth, results, metric="bev", iou=0.7, difficulty="moderate"):
    """AP of one frame said 80 times over, since KITTI's curve needs more than 40 true boxes."""
    scores = kitti_ap([labels(*truth)] * FRAMES, [labels(*results)] * FRAMES)
    return scores.ap("Car", metric, iou, difficulty)


@pytest.mark.parametrize("metric", ["2d", "bev", "3d", "aos"])
def test_identical_boxes_score_100(metric):
    boxes = [row(turn=0.3), row(x=8, turn=-2)]
    assert car_ap(boxes, boxes, metric) == pytest.approx(100)


@pytest.mark.parametrize(
    ("truth", "results", "expected"),
    [
        pytest.param([row()], [], 0, id="no results"),
        pytest.param([], [row()], 0, id="no truth"),
        pytest.param([row(), row(x=9)], [row()], 50, id="half found"),
        pytest.param([row()], [row(), row()], 50, id="found twice"),
        pytest.param([row()], [row(), row(x=9, score=0.5)], 100, id="weaker false box"),
        pytest.param([row()], [row(score=0.5), row(x=9)], 50, id="stronger false box"),
        pytest.param([row(), row("Van", x=9)], [row(), row(x=9)], 100, id="van taken for car"),
        pytest.param([row(), row("Truck", x=9)], [row(), row(x=9)], 50, id="truck taken for car"),
        pytest.param([row(), row(x=9, occluded=2)], [row()], 100, id="hidden car missed"),
        pytest.param([row(), row(x=9, occluded=2)], [row(), row(x=9)], 100, id="hidden car found"),
        pytest.param([row()], [row(), row(x=9, pixels=24)], 100, id="tiny false box"),
        pytest.param([row(), row(x=9, pixels=25)], [row()], 50, id="car of the least height"),
        pytest.param([row(), row(x=9, pixels=24.99)], [row()], 100, id="car just under it"),
        pytest.param([row()], [row(), row(x=9, pixels=25)], 50, id="false box of that height"),
        pytest.param([row("CAR")], [row("car")], 100, id="letter case"),
    ],
)
def test_what_counts(truth, results, expected):
    assert car_ap(truth, results) == pytest.approx(expected)


def test_dont_care_excuses_a_box_in_the_image_only():
    truth, results = [row("DontCare", x=9), row()], [row(), row(x=9)]
    assert car_ap(truth, results, "2d") == pytest.approx(100)
    assert car_ap(truth, results, "bev") == pytest.approx(50)


def test_the_loose_threshold_admits_a_shifted_box():
    shifted = [row(x=1)]  # IoU 3/5
    assert car_ap([row()], shifted, iou=0.7) == 0
    assert car_ap([row()], shifted, iou=0.5) == pytest.approx(100)


@pytest.mark.parametrize(("turn", "expected"), [(math.pi / 2, 50), (math.pi, 0), (math.pi / 3, 75)])
def test_orientation_scores_the_cosine_of_the_error(turn, expected):
    assert car_ap([row()], [row(turn=turn)], "aos") == pytest.approx(expected)


def test_results_without_an_angle_get_no_orientation_score():
    scores = kitti_ap([labels(row())], [labels(row(turn=-10))])
    assert {metric for _, metric, _, _ in scores.curves} == {"2d", "bev", "3d"}


def test_no_frames_score_zero():
    assert kitti_ap([], []).ap("Cyclist", "3d", 0.25, points=11) == 0


def test_frames_do_not_affect_each_other():
    random = np.random.default_rng(0)

    def crowd():
        return labels(
            *(
                row(x=random.normal(0, 1.5), score=random.random(), pixels=random.uniform(20, 60))
                for _ in range(random.integers(0, 7))
            )
        )

    frames = [(crowd(), crowd()) for _ in range(60)]
    forward = kitti_ap(*zip(*frames, strict=True))
    backward = kitti_ap(*zip(*reversed(frames), strict=True))
    assert 10 < forward.ap("Car", "bev", 0.5) < 90
    for key, curve in forward.curves.items():
        np.testing.assert_allclose(curve, backward.curves[key])


def test_an_absurdly_crowded_frame_is_refused():
    with pytest.raises(Stereo3DError, match="limit is 2000"):
        kitti_ap([labels()], [labels(*[row()] * 2001)])
