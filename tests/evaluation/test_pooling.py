"""`eval`, `compare` and `report` on a folder of many recordings' results."""

import json
import shutil
import weakref
from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import flatten
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.outputs.results import RunInfo
from support import runs
from support.manual import ROOT
from support.recordings import write
from support.runs import refusal, scores, stereo3d

SHORT = 12  # frames, of which one misses the car


@pytest.fixture(scope="module")
def short_bag(drive, tmp_path_factory):
    bag = tmp_path_factory.mktemp("bags") / "short.mcap"
    assert stereo3d("convert", drive, "--out", bag, "--frames", SHORT) == 0
    return bag


@pytest.fixture(scope="module")
def short_runs(short_bag):
    """By how many metres they see the car too far."""
    folders = {metres: short_bag.with_name(f"{metres}") for metres in (0.3, 1.0)}
    return {m: runs.write_run(short_bag, path, m, save=("labels",)) for m, path in folders.items()}


def gather(folder, **results):
    for name, path in results.items():
        shutil.copytree(path, folder / name)
    return folder


def edited(folder, change):
    """The results with each line changed, and their input gone."""
    lines = [json.loads(line) for line in (folder / "detections.jsonl").read_text().splitlines()]
    for number, line in enumerate(lines):
        change(number, line)
    write(folder / "detections.jsonl", "".join(json.dumps(line) + "\n" for line in lines))
    info = RunInfo.read(folder)
    info.input = "/gone"
    info.write(folder)
    return info


def test_a_pool_of_one_is_that_one_and_holds_few_frames(results, tmp_path, capsys, monkeypatch):
    alone = scores(capsys, results)["figures"]
    alive, most, init = weakref.WeakSet(), [0], Frame.__init__

    def counted(frame, *values, **named):
        init(frame, *values, **named)
        alive.add(frame)
        most.append(len(alive))

    monkeypatch.setattr(Frame, "__init__", counted)
    monkeypatch.setattr("stereo3d_ros.evaluation.metrics.average_precision._PAIRS_HELD", 4000)
    monkeypatch.setattr("stereo3d_ros.evaluation.scorer._MATCHES_HELD", 7)
    pooled = scores(capsys, gather(tmp_path, only=results))["figures"]
    assert flatten(pooled) == pytest.approx(flatten(alone), rel=1e-12)
    assert 0 < max(most) < 10 < runs.FRAMES


def test_scores_are_pooled_over_frames_and_the_worst_comes_first(
    results, short_runs, tmp_path, capsys
):
    card = scores(capsys, gather(tmp_path, long=results, short=short_runs[1.0]))
    figures = card["figures"]
    # 49 of the 62 cars are placed well. The mean of the two recordings' AP would be 48.75.
    assert figures["ap40"]["Car"]["bev"]["0.7"]["moderate"] == pytest.approx(65, abs=10)
    overall = figures["distance"]["Car"]["all"]
    assert overall["recall"] == pytest.approx(100 * 60 / 62)
    assert overall["range_error_m"] == pytest.approx(0.3, abs=1e-3)
    tracking = figures["tracking"]["Car"]
    assert (tracking["true_tracks"], tracking["id_switches"], tracking["misses"]) == (2, 0, 2)
    assert (figures["stream"]["gaps"], figures["stream"]["stamps_out_of_order"]) == (1, 0)
    assert list(card["recordings"]) == card["rankings"]["box errors"] == ["short", "long"]


def test_truth_and_moved_inputs_are_found_by_name(short_runs, short_bag, drive, tmp_path, capsys):
    out = gather(tmp_path / "out", short=short_runs[0.3])
    edited(out / "short", lambda *_: None)
    assert scores(capsys, out)["figures"]["frames_with_truth"] == 0
    assert scores(capsys, out, "--input", short_bag.parent)["figures"]["frames_with_truth"] == SHORT
    truth = gather(tmp_path / "truth", short=drive / "training/label_2")
    assert scores(capsys, out, "--truth", truth)["figures"]["frames_with_truth"] == SHORT
    assert "named as a recording" in refusal(capsys, "eval", out, "--truth", drive)
    assert "alone" in refusal(capsys, "eval", out, "--split", "val")


def test_damaged_results_count_not_at_all(short_runs, tmp_path, capsys):
    out = gather(tmp_path, **dict.fromkeys(("good", "cut", "garbled"), short_runs[0.3]))
    lines = (out / "cut/detections.jsonl").read_text().splitlines(keepends=True)
    write(out / "cut/detections.jsonl", "".join(lines[:-1]))
    write(out / "garbled/detections.jsonl", "".join(lines[:-1]) + "?\n")
    card = scores(capsys, out)
    assert (card["figures"]["frames"], list(card["failed"])) == (SHORT, ["cut", "garbled"])
    whole = gather(tmp_path / "whole", good=short_runs[0.3], cut=short_runs[1.0])
    for pair in ((whole, out), (out, whole)):
        assert stereo3d("compare", *pair, "--json") == 0
        compared = json.loads(capsys.readouterr().out)
        assert compared["same_frames"] and compared["left_out"] == ["cut", "garbled"]
    shutil.rmtree(out / "good")
    assert "No recording" in refusal(capsys, "eval", out)


def test_a_link_to_results_is_no_second_recording(short_runs, tmp_path, capsys):
    out = gather(tmp_path, monday=short_runs[0.3])
    (out / "latest").symlink_to("monday")
    assert list(scores(capsys, out)["recordings"]) == ["monday"]


def test_compare_leaves_out_a_name_that_means_another_recording(short_runs, tmp_path, capsys):
    inputs = {
        "a": {"moved": "/old/moved", "cam": "/mon/cam", "tue_cam": "/tue/cam"},
        "b": {"moved": "/new/moved", "cam": "/tue/cam", "mon_cam": "/mon/cam"},
    }
    for side, own in inputs.items():
        out = gather(tmp_path / side, **dict.fromkeys(own, short_runs[0.3]))
        for name, path in own.items():
            replace(RunInfo.read(out / name), input=path).write(out / name)
    assert stereo3d("compare", tmp_path / "a", tmp_path / "b", "--json") == 0
    assert list(json.loads(capsys.readouterr().out)["recordings"]) == ["moved"]


def test_with_no_truth_recordings_are_still_ranked(short_runs, tmp_path, capsys):
    def blind(number, line):
        line["blind"] = "black" if number < 3 else None

    def unstable(number, line):
        for box in line["boxes"]:
            box["track_id"] = number

    def steady(number, line):
        pass

    def elsewhere(number, line):
        for box in line["boxes"] if number == 4 else ():
            box["center"][0] += 5

    changes = {"blind": blind, "unstable": unstable, "drifted": steady, "moved": steady}
    for side, own in (("a", changes), ("b", changes | {"moved": elsewhere})):
        out = gather(tmp_path / side, **dict.fromkeys(own, short_runs[0.3]))
        for name, change in own.items():
            info = edited(out / name, change)
            info.drift = {"row_drift_px": 2.0 if name == "drifted" else 0.1}
            info.write(out / name)
    worst = {"blindness": "blind", "drift": "drifted", "unstable tracks": "unstable"}
    ranked = scores(capsys, tmp_path / "a")["rankings"]
    assert {measure: names[0] for measure, names in ranked.items()} == worst

    assert stereo3d("compare", tmp_path / "a", tmp_path / "b", "--json") == 0
    compared = json.loads(capsys.readouterr().out)
    ranked = {measure: names[0] for measure, names in compared["rankings"].items()}
    assert ranked == worst | {"disagreement": "moved"}
    assert compared["accuracy"]["most_different_frames"] == ["moved/000104"]


def test_compare_says_which_is_better_and_where_it_is_worse(short_runs, tmp_path, capsys, caplog):
    good, bad = short_runs.values()
    names = [f"day{number}" for number in range(8)]
    a = gather(tmp_path / "a", **dict.fromkeys(names, bad), night=good, extra=bad)
    b = gather(tmp_path / "b", **dict.fromkeys(names, good), night=bad)
    assert stereo3d("compare", a, b, "--json", tmp_path / "c.json") == 0
    shown = capsys.readouterr().out
    assert "Box errors: B is better" in shown and "A wins 1 of 9 stretches" in shown
    assert "By B's added box errors: night\n" in shown
    assert "left out of both: extra." in caplog.text
    compared = json.loads((tmp_path / "c.json").read_text())
    assert compared["same_frames"] and next(iter(compared["recordings"])) == "night"


def test_report_adds_the_missing_pages_and_spares_the_users(short_runs, tmp_path):
    out = gather(tmp_path, a=short_runs[0.3], b=short_runs[0.3])
    mine = write(out / "b/report.html", "mine")
    index = shutil.copy(ROOT / "tests/formats/index-v1.html", out / "index.html")
    assert stereo3d("report", out) == 1
    assert not (out / "a/report.html").exists()
    assert stereo3d("report", out, "--overwrite", "--pictures", 1) == 1
    assert mine.read_text() == "mine"
    assert 'href="a/report.html"' in index.read_text() and "b/report" not in index.read_text()


@pytest.mark.parametrize("count", [1, 2, 25_001])
def test_quantiles_from_disk_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count).round(3)
    with Tally() as tally:
        tally.add("other", [9])
        tally.add("key", values)
        for share in (0, 0.5, 0.95, 1):
            assert tally.quantile("key", share) == pytest.approx(np.quantile(values, share), 1e-12)
        assert tally.quantile("none", 0.5) is None
