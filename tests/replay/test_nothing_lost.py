"""Every command that writes: beside the user's files, twice at once, killed, and on a full disk."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import draft_folder, locked_files, locked_folder, write_file
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.profiling.session import Profile
from support import disks, recordings
from support.manual import ROOT
from support.recordings import write
from support.runs import refusal

RESULTS = ROOT / "tests/formats/results-v1"
MODEL = ROOT / "tests/formats/model-v1.onnx"
PROFILE = f"profile IN --model {MODEL} --backend cpu --no-sgbm --runs 1 --warmup 0 --layers 0"
# With the name of what they write. IN is a recording.
FILE_COMMANDS = [
    ("convert IN --out", "a.mcap"),
    ("convert IN --compress --out", "a.bag"),
    ("convert IN --out", "a.db3"),
    ("convert IN --out", "bag"),
    ("calibrate IN --frames 1 --out", "a.json"),
    (f"eval {RESULTS} --json", "a.json"),
    (f"compare {RESULTS} {RESULTS} --json", "a.json"),
    (f"report {RESULTS} --out", "a.html"),
    (f"{PROFILE} --frames 1 --json", "a.json"),
]
each_command = pytest.mark.parametrize(
    ("command", "name"), FILE_COMMANDS, ids=[f"{c.split()[0]} {n}" for c, n in FILE_COMMANDS]
)


def words(command, kitti):
    return [kitti if word == "IN" else word for word in command.split()]


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@each_command
def test_a_users_file_stays_and_a_second_writer_is_refused(
    command, name, kitti, tmp_path, stereo3d, capsys, monkeypatch
):
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    with locked_files(tmp_path / name):
        assert stereo3d(*words(command, kitti), tmp_path / name) == 1
    assert "Another stereo3d command is writing" in capsys.readouterr().err
    mine = write(tmp_path / name, "mine")
    assert stereo3d(*words(command, kitti), mine) == 1
    assert (mine.read_text(), files_in(tmp_path)) == ("mine", [name])


@each_command
def test_a_full_disk_is_one_line_and_leaves_nothing(
    command, name, kitti, small_disk, stereo3d, capsys, monkeypatch
):
    # Measuring takes a process of its own, and writes nothing.
    monkeypatch.setattr("stereo3d_ros.profiling.session.profile", lambda *_: Profile({}, {}))
    monkeypatch.setattr("stereo3d_ros.profiling.text.as_text", str)
    disks.fill(small_disk, spare=100_000 if command.startswith("convert") else 0)
    assert stereo3d(*words(command, kitti), small_disk / name) == 1
    told = capsys.readouterr().err.splitlines()[-1]
    assert str(small_disk / name) in told and "No space left on device. Make room" in told
    assert os.listdir(small_disk) == [disks.FILLER]  # noqa: PTH208


@pytest.mark.parametrize(
    ("save", "spare"),
    [
        ("labels", 0),
        ("labels", 90),
        ("depth", 200),
        ("video", 130),
        ("bag", 100),
        ("animation", 130),
    ],
)
def test_a_run_on_a_full_disk_ends_failed_with_whole_files(
    save, spare, kitti, small_disk, stereo3d, capsys
):
    disks.fill(small_disk, spare * 1000)
    out = small_disk / "out"
    assert stereo3d("run", kitti, "--out", out, "--save", save) == 1
    assert "ake room" in capsys.readouterr().err
    if not spare:
        assert not out.exists()
        return
    results = read_results(out)
    names = [record.name for record in results]
    assert (results.info.status, results.info.frames) == ("failed", len(names))
    suffix = {"labels": ".txt", "depth": ".npy"}.get(save)
    own = [f"{save}/{name}{suffix}" for name in names if suffix]
    assert files_in(out) == sorted(["detections.jsonl", "run.json", *own])


def test_label_has_its_folder_alone_and_names_a_full_disk(kitti, small_disk, capsys, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    monkeypatch.setattr("stereo3d_models.cli.label.detector_from", recordings.checksum_detector)
    command = "label", kitti, "--camera-height", 1.65, "--out", small_disk / "out"
    with locked_folder(small_disk / "out"):
        assert "Another stereo3d command" in refusal(capsys, *command)
    disks.fill(small_disk, spare=100_000)
    assert "No space left on device" in refusal(capsys, *command)
    assert not list(small_disk.rglob(".*"))


def test_overwrite_removes_only_what_the_record_lists(kitti, tmp_path, stereo3d):
    run = "run", kitti, "--out", tmp_path, "--overwrite", "--frames"
    assert stereo3d(*run, 3, "--save", "labels,occupancy,bag") == 0
    mine = ["bag/mine.mcap", "labels/000105.txt", "labels/old/a.txt", "report.html", "video.mp4"]
    for name in mine:
        write(tmp_path / name, "mine")
    for save in ("bag", "report", "video"):
        assert stereo3d(*run, 1, "--save", save) == 1
    assert stereo3d(*run, 1, "--save", "labels") == 0
    own = ["detections.jsonl", "labels/000100.txt", "run.json"]
    assert files_in(tmp_path) == sorted(mine + own)
    assert stereo3d(*run, 6, "--save", "labels") == 1  # its last frame has the name of the user's
    assert stereo3d(*run, 1) == 0
    assert [(tmp_path / name).read_text() for name in mine] == ["mine"] * len(mine)


def test_a_report_made_afterwards_is_kept_unless_a_new_one_is_asked_for(
    kitti, tmp_path, stereo3d, caplog
):
    run = "run", kitti, "--out", tmp_path, "--overwrite", "--frames", 1
    assert stereo3d(*run) == 0
    page = shutil.copy(RESULTS.with_name("report-v1.html"), tmp_path / "report.html")
    assert stereo3d(*run) == 0
    assert page.exists() and "describes the earlier results" in caplog.text
    assert stereo3d(*run, "--report") == stereo3d(*run) == 0
    assert not page.exists()


def test_convert_and_calibrate_spare_what_lies_beside_their_own(kitti, tmp_path, stereo3d):
    convert = "convert", kitti, "--frames", 1, "--overwrite", "--out", tmp_path / "bag"
    assert stereo3d(*convert) == 0
    mine = write(tmp_path / "bag/mine.mcap", "mine"), write(tmp_path / "a.png", "mine")
    assert stereo3d(*convert) == stereo3d("calibrate", kitti, "--out", tmp_path / "a") == 1
    assert [file.read_text() for file in mine] == ["mine", "mine"]


def test_a_second_run_into_a_folder_is_refused(kitti, tmp_path, stereo3d, monkeypatch, capsys):
    run, codes = recordings.ChecksumBackend.run, []
    command = "run", kitti, "--out", tmp_path, "--overwrite"

    def meanwhile(self, inputs):
        monkeypatch.setattr(recordings.ChecksumBackend, "run", run)
        codes.extend([stereo3d(*command), stereo3d(*command[:2], *command[1:])])
        return run(self, inputs)

    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    monkeypatch.setattr(recordings.ChecksumBackend, "run", meanwhile)
    assert (stereo3d(*command), codes) == (0, [1, 1])
    assert capsys.readouterr().err.count("Another stereo3d command is writing") == 2
    assert len(list(read_results(tmp_path))) == 6


KILLED = """
import os, sys
from stereo3d_ros.cli import main, run
from support import recordings

def replace(source, target, replace=os.replace):
    if str(target).endswith("000102.npy"):
        os.kill(os.getpid(), 9)
    replace(source, target)

import pathlib
pathlib.Path.replace = replace
run.detector_from = recordings.checksum_detector
main.main(sys.argv[1:])
"""


def test_the_next_run_clears_all_that_a_killed_one_left(kitti, tmp_path, stereo3d):
    command = ["run", kitti, "--out", tmp_path, "--save", "labels,occupancy,bag"]
    assert subprocess.run([sys.executable, "-c", KILLED, *command], cwd=ROOT / "tests").returncode
    assert list(tmp_path.glob(".*/bag")) and list(tmp_path.glob("occupancy/.*/*.npy"))
    assert stereo3d(*command[:4], "--overwrite", "--frames", 1) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["detections.jsonl", "run.json"]


def test_any_write_clears_dead_drafts_beside_it_and_no_living_one(tmp_path):
    with draft_folder(tmp_path / "first") as living:
        write(living / "half", "x")
        shutil.copytree(tmp_path / "first", tmp_path / "dead")  # as a kill leaves it: unlocked
        mine = write(tmp_path / "dead/.stereo3d-mine/a", "mine")
        write_file(tmp_path / "dead/other.txt", "y")
        with locked_folder(tmp_path / "first"):
            assert (living / "half").exists()
    assert files_in(tmp_path) == [str(mine.relative_to(tmp_path)), "dead/other.txt"]


def test_a_failed_write_keeps_the_earlier_file_and_a_pipe_is_no_file(small_disk):
    earlier = write(small_disk / "a", "earlier")
    os.mkfifo(small_disk / "pipe")
    with pytest.raises(Stereo3DError, match="device"):
        write_file(small_disk / "pipe", "x")
    with suppress(OSError):
        write_file(earlier, bytes(2 * disks.SIZE))
    assert earlier.read_text() == "earlier"
