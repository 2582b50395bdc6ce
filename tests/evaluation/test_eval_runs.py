"""`stereo3d eval` on what `stereo3d run` writes."""

import shutil

import numpy as np
import pytest

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.evaluation.metrics.track_stability import add_tracks, track_stability_metrics
from support import runs
from support.labels import labels, row
from support.runs import scores


def test_a_run_is_scored_against_its_own_input(results, capsys):
    figures = scores(capsys, results)["figures"]
    # 49 of 50 cars reach 39 of the 40 steps of recall.
    assert figures["ap40"]["Car"]["3d"]["0.7"]["moderate"] == pytest.approx(97.5)
    overall = figures["distance"]["Car"]["all"]
    assert (overall["recall"], overall["false_positives"]) == (98, 1)
    assert overall["range_bias_m"] == pytest.approx(runs.TOO_FAR, abs=1e-3)
    assert overall["lateral_error_m"] < 0.01
    tracking = figures["tracking"]["Car"]
    assert (tracking["mota"], tracking["id_switches"], tracking["fragmentations"]) == (96, 0, 1)
    assert figures["obstacles"]["f_score"] > 95
    assert figures["obstacles"]["iou"] > 60
    assert figures["obstacles"]["frames"] == runs.FRAMES
    assert figures["latency_ms"]["total"]["p50"] > figures["latency_ms"]["network"]["p50"] > 0


def test_the_detections_file_stands_for_its_folder(results, capsys):
    assert scores(capsys, results / "detections.jsonl")["figures"]["frames_with_truth"] == 50


def test_its_label_files_give_the_same_ap(results, drive, capsys):
    own = scores(capsys, results)["figures"]["ap11"]["Car"]
    for truth in (drive, drive / "training" / "label_2"):
        files = scores(capsys, results / "labels", "--truth", truth)["figures"]["ap11"]["Car"]
        for metric in own:
            assert files[metric]["0.7"] == pytest.approx(own[metric]["0.7"], abs=1e-3)


def test_a_tracking_file_as_truth(results, drive, capsys):
    card = scores(capsys, results, "--truth", drive / "val_sequence" / "tracks.txt")
    assert card["figures"]["tracking"]["Car"]["mota"] == 96
    assert "count from 0" in card["notes"][0]


def test_with_no_truth_it_tells_rate_gaps_skew_and_steadiness(drive, tmp_path, capsys):
    bare = shutil.copytree(drive, tmp_path / "bare", ignore=shutil.ignore_patterns("label_2"))
    figures = scores(capsys, runs.write_run(bare, tmp_path / "run", save=()))["figures"]
    assert not {"ap40", "tracking", "obstacles", "distance"} & set(figures)
    expected = {"gaps": 1, "missing_frames": 2, "longest_interval_ms": 300, "max_skew_ms": 2}
    assert {key: figures["stream"][key] for key in expected} == pytest.approx(expected)
    assert figures["stream"]["rate_hz"] == pytest.approx(49 / 5.1)
    steadiness = figures["steadiness"]
    assert (steadiness["tracks"], steadiness["short_tracks_percent"]) == (2, 50)
    assert steadiness["dropouts_percent"] == pytest.approx(100 / 48)


def test_stamps_that_were_made_up_give_no_rate(drive, tmp_path, capsys):
    bare = shutil.copytree(drive, tmp_path / "bare", ignore=shutil.ignore_patterns("timestamps*"))
    stream = scores(capsys, runs.write_run(bare, tmp_path / "run", save=()))["figures"]["stream"]
    assert not {"rate_hz", "gaps", "max_skew_ms"} & set(stream)


def test_an_input_that_moved_can_be_named(drive, tmp_path, capsys):
    results = runs.write_run(shutil.copytree(drive, tmp_path / "old"), tmp_path / "run", save=())
    moved = (tmp_path / "old").rename(tmp_path / "new")
    lost = scores(capsys, results)
    assert lost["figures"]["frames_with_truth"] == 0
    assert "--input" in lost["notes"][0]
    for flag in ("--input", "--truth"):
        assert scores(capsys, results, flag, moved)["figures"]["tracking"]["Car"]["mota"] == 96


def test_steady_motion_is_no_jitter_even_at_uneven_times():
    def figures(wobble, turn):
        times = np.cumsum([0.1, 0.2] * 5)
        rows = [
            row(z=20 + 5 * time + wobble * (n % 2), turn=turn * (n % 2), track=3)
            for n, time in enumerate(times)
        ]
        frames = [
            Frame("", labels(each), stamp_ns=round(time * 1e9), sequence="")
            for each, time in zip(rows, times, strict=True)
        ]
        with Tally() as tally:
            add_tracks(tally, frames)
            return track_stability_metrics(tally)

    steady, shaky = figures(0, 0), figures(0.4, 3.0)
    assert (steady["p95_jitter_m"], steady["flips_percent"]) == pytest.approx((0, 0), abs=1e-6)
    assert (shaky["median_jitter_m"], shaky["flips_percent"]) == pytest.approx((0.4, 100))
