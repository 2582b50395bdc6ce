"""Limits that set the exit code, stored scores, and `stereo3d compare`."""

import json
import shutil
from pathlib import Path

import pytest

from stereo3d_ros.evaluation import significance
from support import recordings, runs
from support.runs import refusal, stereo3d

STORED = Path(__file__).parents[1] / "formats" / "scores-v1.json"


@pytest.fixture(scope="module")
def worse(drive, tmp_path_factory):
    """A metre too far, which is IoU 0.6."""
    return runs.write_run(drive, tmp_path_factory.mktemp("runs") / "worse", too_far=1, save=())


@pytest.mark.parametrize(
    ("limits", "code"),
    [
        (["--min", "tracking/car/mota=96", "--max", "tracking/Car/id_switches=0"], 0),
        (["--min", "tracking/car/mota=96.001"], 3),
        (["--min", "ap40/car/*/0.5/moderate=97%"], 0),
        (["--min", "ap40/car/*/moderate=97"], 3),
        (["--min", "frames=1", "--max", "stream/gaps=0"], 3),
    ],
)
def test_limits_set_the_exit_code(worse, limits, code, capsys):
    assert stereo3d("eval", worse, *limits) == code
    assert ("FAILED" in capsys.readouterr().err) == bool(code)


def test_a_limit_never_passes_for_want_of_a_figure(worse, capsys):
    assert "Did you mean stream/gaps?" in refusal(capsys, "eval", worse, "--max", "stream/gap=0")
    assert "no metric" in refusal(capsys, "eval", worse, "--min", "obstacles/f_score=1")


@pytest.mark.parametrize("limit", ["frames", "frames=many", "frames>=3", "=3", "frames=nan"])
def test_a_malformed_limit_is_a_usage_error(worse, limit):
    with pytest.raises(SystemExit) as stopped:
        stereo3d("eval", worse, "--min", limit)
    assert stopped.value.code == 2


@pytest.mark.parametrize("name", ["run.json", "detections.jsonl", "report.html"])
def test_a_file_of_a_run_stands_for_its_folder(name, tmp_path, capsys):
    folder = shutil.copytree(STORED.parent / "results-v1", tmp_path / "results")
    (folder / "report.html").touch()
    assert stereo3d("compare", folder / name, folder, "--json") == 0
    assert json.loads(capsys.readouterr().out)["same_frames"]


def test_every_listed_name_works_as_a_limit(worse, capsys):
    stereo3d("eval", worse, "--list")
    listed = dict(line.split() for line in capsys.readouterr().out.splitlines())
    assert listed["tracking/Car/mota"] == "96.00"
    limits = [f"--min={name}=-1e9" for name, value in listed.items() if value != "-"]
    assert stereo3d("eval", worse, *limits) == 0


def test_json_replaces_its_own_file_and_no_other(worse, tmp_path, capsys):
    file = tmp_path / "scores.json"
    assert stereo3d("eval", worse, "--json", file) == 0
    assert stereo3d("eval", worse, "--json", file, "--min", "frames=51") == 3
    assert json.loads(file.read_text())["checks"][0]["passed"] is False
    file.write_text("a thesis")
    assert "did not write it" in refusal(capsys, "eval", worse, "--json", file)
    assert file.read_text() == "a thesis"


def test_compare_tells_which_run_is_better(results, worse, capsys):
    assert stereo3d("compare", results, worse) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["ap40/Car/bev/0.7/moderate", "97.50", "0.00", "-97.50", "A"] in lines
    assert ["distance/Car/all/range_error_m", "0.30", "1.00", "+0.70", "A"] in lines
    assert ["tracking/Car/mota", "96.00", "96.00", "+0.00"] in lines
    assert ["Shift,", "median,", "m", "0.70"] in lines


def test_compare_judges_accuracy_by_stretches(results, worse, capsys, monkeypatch):
    assert stereo3d("compare", results, worse) == 0
    assert "Box errors: too few frames to be sure" in capsys.readouterr().out
    monkeypatch.setattr(significance, "MIN_STRETCH_FRAMES", 5)
    assert stereo3d("compare", worse, results) == 0
    shown = capsys.readouterr().out
    assert "Box errors: B is better. A has 0.28 a frame, and B 0.11. A wins 0 of 10" in shown
    assert "Obstacle F-score: cannot tell. That needs LiDAR" in shown


@pytest.mark.parametrize(
    ("gains", "better"),
    [
        ([1] * 9 + [-1], "B"),
        ([-1] * 6, "A"),
        ([1] * 8 + [-1] * 2, None),
        ([1] * 5, None),
        ([1] * 5 + [0.001] * 5, None),
        ([1] * 9 + [-20], None),  # ahead nearly everywhere, and behind on the whole
        ([0] * 10, None),
    ],
)
def test_a_lead_must_hold_through_the_recording(gains, better):
    scores = [(50, 50 + gain) for gain in gains for _ in range(significance.MIN_STRETCH_FRAMES)]
    assert significance.sign_test(scores, direction=1)["better"] == better


def test_without_labels_compare_says_so_and_where_to_look(tmp_path, capsys):
    bag = recordings.write_bag(tmp_path / "plain.mcap", recordings.camera_messages(22))
    for name in ("Car", "Van"):
        runs.write_run(bag, tmp_path / name, name=name, save=())
    assert stereo3d("compare", tmp_path / "Car", tmp_path / "Van") == 0
    shown = capsys.readouterr().out
    assert "Box errors: cannot tell. That needs true boxes" in shown
    assert f"differ most in these frames: {runs.GHOST:06}, 000000" in shown


def test_compare_says_which_run_a_warning_is_about(tmp_path, capsys):
    stored = json.loads(STORED.read_text())
    for name, notes in (("a", ["Few boxes."]), ("b", ["Few boxes.", "Weak boxes are gone."])):
        (tmp_path / f"{name}.json").write_text(json.dumps(stored | {"notes": notes}))
    assert stereo3d("compare", tmp_path / "a.json", tmp_path / "b.json") == 0
    assert capsys.readouterr().out.endswith("one run only\n  B: Weak boxes are gone.\n")


def test_a_folder_and_its_bag_agree_box_for_box(results, capsys):
    assert stereo3d("compare", results, results / "bag", "--json") == 0
    agreement = json.loads(capsys.readouterr().out)["agreement"]
    assert (agreement["shared_frames"], agreement["agreement_percent"]) == (50, 100)
    assert agreement["max_shift_m"] < 1e-4


def test_a_loss_against_stored_scores_sets_the_exit_code(results, worse, tmp_path):
    stored = tmp_path / "baseline.json"
    stereo3d("eval", results, "--json", stored)
    error = "distance/car/all/range_error_m"
    assert stereo3d("compare", stored, worse, "--max-loss", f"{error}=0.8") == 0
    assert stereo3d("compare", stored, worse, "--max-loss", f"{error}=0.6") == 3
    assert stereo3d("compare", worse, stored, "--max-loss", "ap40/*=0") == 0
    assert stereo3d("compare", stored, worse, "--max-loss", "obstacles/f_score=99") == 3


def test_scores_of_version_1_still_open(worse, capsys, caplog):
    assert stereo3d("compare", STORED, worse, "--json") == 0
    compared = json.loads(capsys.readouterr().out)
    assert compared["figures"]["ap40/Car/bev/0.7/moderate"]["a"] == 42.5
    assert not compared["same_frames"]
    assert "not on the same frames" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "Upgrade"),
        ({"figures": {"a": "b"}}, "not written by"),
        ({"about": 1}, "not"),
    ],
)
def test_other_json_is_refused(change, words, tmp_path, capsys):
    file = tmp_path / "other.json"
    file.write_text(json.dumps(json.loads(STORED.read_text()) | change))
    assert words in refusal(capsys, "compare", file, STORED)


def test_a_run_that_lacks_a_class_of_the_other_misses_all_of_it(tmp_path, capsys):
    drive = recordings.kitti_object(tmp_path / "drive", 2)
    for file in (drive / "training/label_2").iterdir():
        file.write_text(runs.CAR.replace("Car", "Pallet"))
    a, b = (
        runs.write_run(drive, tmp_path / name, name=name, save=()) for name in ("Dog", "Pallet")
    )
    capsys.readouterr()
    assert stereo3d("compare", a, b, "--json") == 0
    compared = json.loads(capsys.readouterr().out)
    recall = compared["figures"]["distance/Pallet/all/recall"]
    assert recall == {"a": 0, "b": 100, "change": 100, "better": "B"}
    assert compared["accuracy"]["boxes"]["a"] > compared["accuracy"]["boxes"]["b"]
