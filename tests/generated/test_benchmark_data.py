"""Without real frames, a benchmark says what it lacks; the list of frames is the true one."""

import csv
import importlib
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.parametrize(
    ("flags", "fault"),
    [([], "give --data a folder that holds kitti/"), (["--data", "."], ". has no kitti/")],
)
def test_a_part_without_its_data_fails_and_the_next_runs(
    monkeypatch, tmp_path, capsys, flags, fault
):
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["benchmark", "--backend", "cpu", *flags])
    accuracy = importlib.import_module("accuracy")
    parts = {
        "real": lambda _, args, table: args.data / "kitti",
        "generated": lambda _, args, table: table.row("a figure", 7),
    }
    with pytest.raises(SystemExit) as ended:
        accuracy.run_parts(parts, accuracy.parser("", reads_data=True))
    printed = capsys.readouterr().out
    assert ended.value.code == 1
    assert "real: NOT MEASURED" in printed and fault in printed and "a figure" in printed


@pytest.mark.parametrize("split", ["train", "val", "unlabelled"])
def test_the_listed_frames_are_those_measured(shared_data, split):
    rows = csv.DictReader((BENCHMARKS / "frames.tsv").read_text().splitlines(), delimiter="\t")
    measured = (shared_data / f"kitti/ImageSets/{split}.txt").read_text().split()
    assert [row["id"] for row in rows if row["split"] == split] == sorted(measured)
