"""Frames at the limits: thousands of boxes, boxes on one spot, and many classes."""

import tracemalloc

import numpy as np
import pytest

from stereo3d_ros.evaluation import kitti_ap
from stereo3d_ros.geometry import paired_iou_bev
from support.labels import labels, row
from support.recordings import write
from support.runs import refusal, scores


def write_frame(folder, rows):
    """As truth and as results, and the arguments that score one against the other."""
    write(folder / "000000.txt", labels(*rows).to_text())
    return folder, "--truth", folder


def test_a_frame_at_the_limit_is_scored_in_little_memory(tmp_path, capsys):
    grid = [row(x=5 * (n % 1000), z=5 + 9 * (n // 1000), score=n / 2000) for n in range(2000)]
    tracemalloc.start()
    figures = scores(capsys, *write_frame(tmp_path, grid))["figures"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert figures["ap40"]["Car"]["3d"]["0.7"]["moderate"] == 100
    assert peak < 200e6


def test_a_pile_is_scored_up_to_its_limit_and_refused_past_it(tmp_path, capsys):
    figures = scores(capsys, *write_frame(tmp_path, [row()] * 300))["figures"]
    assert figures["ap40"]["Car"]["bev"]["0.7"]["moderate"] == 100
    assert "limit is 1,000,000" in refusal(capsys, "eval", *write_frame(tmp_path, [row()] * 2000))


def test_every_class_is_scored_or_named(tmp_path, capsys, monkeypatch):
    arguments = write_frame(tmp_path, [row(f"kind{n}", x=9 * n) for n in range(52)])
    assert len(scores(capsys, *arguments)["figures"]["distance"]) == 52
    monkeypatch.setattr("stereo3d_ros.evaluation.scorer.MAX_CLASSES", 2)
    assert "left out: kind2, kind3," in " ".join(scores(capsys, *arguments)["notes"])


def plain_precision(truth, results, cut):
    """KITTI's second pass as loops: each true box in turn takes the free result of best IoU."""
    true, found = (
        np.column_stack([x.locations[:, [0, 2, 1]], x.dimensions[:, ::-1], -x.rotations])
        for x in (truth, results)
    )
    free, hits = results.scores >= cut, 0
    for iou in paired_iou_bev(true[:, None], found[None]):
        if (iou * free).max() > 0.5:
            free[(iou * free).argmax()] = False
            hits += 1
    return hits / (results.scores >= cut).sum()


@pytest.mark.parametrize("seed", range(5))
def test_rivals_take_turns_at_every_cut(seed):
    random = np.random.default_rng(seed)
    truth, results = (
        labels(*(row(x=random.normal(0, 4), score=random.random()) for _ in range(count)))
        for count in (12, 30)
    )
    curve = kitti_ap([truth], [results]).curves["Car", "bev", 0.5, "moderate"]
    possible = [plain_precision(truth, results, cut) for cut in results.scores]
    assert 0 < curve[curve > 0].min() < 1
    assert all(np.isclose(possible, value).any() for value in curve[curve > 0])
