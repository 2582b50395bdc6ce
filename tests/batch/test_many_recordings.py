"""Which recordings `stereo3d run` finds, and what it skips, redoes and refuses."""

import argparse
import json
import shutil

import pytest

from stereo3d_ros.batch.cluster import plan_resources
from stereo3d_ros.batch.discovery import find_recordings, name_recordings
from stereo3d_ros.batch.fingerprint import input_digest, options_digest
from stereo3d_ros.batch.meter import BatchMeter
from stereo3d_ros.batch.worker import BatchTask, BatchWorker, WorkerSetup
from stereo3d_ros.cli import run as run_command
from stereo3d_ros.cli.main import parse
from stereo3d_ros.cli.run_many import deciding_options
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.reading.batch_folder import survey
from stereo3d_ros.outputs.batch_record import BatchEntry, read_batch
from stereo3d_ros.outputs.results import RunInfo, read_results
from stereo3d_ros.sources import SourceOptions
from support import recordings
from support.manual import ROOT
from support.recordings import write
from support.runs import refusal, scores, stereo3d


def found(root, *inputs):
    names = find_recordings([str(root / each) for each in inputs or [""]], SourceOptions())
    return [name.removeprefix(f"{root}/") for name in names]


def written(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/run.json")}


def test_bags_are_found_at_any_depth_and_once(bag, bags, tmp_path):
    recordings.write_bag(bags / "day/folder", recordings.camera_messages(1))
    write(bags / "day/gutted/metadata.yaml", "")
    for name in (".trash/x.mcap", "results/bag/x.mcap"):
        write(bags / name, bag.read_bytes())
    for name in ("results/run.json", "results/detections.jsonl", "notes.txt"):
        write(bags / name, "")
    (bags / "day/again").symlink_to(bags)
    every = ["a.mcap", "b.mcap", "day/folder", "day/gutted"]
    assert found(bags) == every
    assert found(bags, "", "a.mcap", "day/folder/metadata.yaml", "day/folder/folder.mcap") == every


def test_a_kitti_folder_with_a_bag_in_it_is_one_recording(bag, tmp_path):
    shutil.copy(bag, recordings.kitti_object(tmp_path / "kitti", 1) / "ImageSets")
    assert found(tmp_path, "kitti") == ["kitti"]


@pytest.mark.parametrize("suffix", [".mcap", ".db3", ".bag"])
@pytest.mark.parametrize(
    ("numbers", "late_s", "is_split"),
    [("0 1", 0.2, True), ("1 2", 0, False), ("1 2", 600, False), ("01 02", 0.2, False)],
)
def test_numbered_files_are_one_bag_only_if_one_runs_into_the_next(
    suffix, numbers, late_s, is_split, tmp_path
):
    names = [f"drive_{number}{suffix}" for number in numbers.split()]
    for name, late_ns in zip(names, (0, round(late_s * 1e9)), strict=True):
        messages = ((each, stamp + late_ns) for each, stamp in recordings.camera_messages(2))
        recordings.write_bag(tmp_path / name, messages)
    assert found(tmp_path) == ([str(tmp_path)] if is_split else names)


@pytest.mark.parametrize("pattern", ["xxxoo", "oxoxo"])
def test_broken_bags_do_not_make_one_of_the_numbered(pattern, bag, tmp_path):
    names = [f"drive_{number}.mcap" for number in range(len(pattern))]
    for name, kind in zip(names, pattern, strict=True):
        write(tmp_path / name, bag.read_bytes() if kind == "o" else "no bag")
    assert found(tmp_path) == names


def test_a_folder_with_a_link_to_one_bag_is_that_bag(opened, bag, tmp_path):
    (folder := tmp_path / "drive").mkdir()
    (folder / "drive.mcap").symlink_to(bag)
    assert stereo3d("run", folder, "--out", tmp_path / "out") == 0
    assert RunInfo.read(tmp_path / "out").frames == 2


def test_namesakes_get_folders_of_their_own_and_keep_them():
    inputs = ["/mon/cam.mcap", "/tue/Cam.bag", "/x/tue/cam.db3", "/batch.json", "/a b/../..mcap"]
    names = name_recordings(inputs, {})
    assert list(names) == ["mon_cam", "tue_Cam", "tue_cam-2", "_batch.json", "_"]
    record = {name: BatchEntry(each) for name, each in names.items()}
    assert name_recordings(inputs[2:3], record) == {"tue_cam-2": inputs[2]}


def test_a_broken_bag_fails_alone_and_is_done_once_mended(run_bags, opened, bag, bags, capsys):
    broken, out = write(bags / "c.mcap", "no bag"), bags.with_name("out")
    assert run_bags() == 1
    assert "these failed: c" in capsys.readouterr().err
    assert len(opened) == 1
    card = scores(capsys, out)
    assert (card["figures"]["frames"], list(card["failed"])) == (4, ["c"])
    assert "holds no messages" in card["failed"]["c"]
    assert "not scored: c." in card["notes"][0]

    before = written(out)
    shutil.copy(bag, broken)
    assert run_bags() == 0
    assert "1 done, 2 complete already" in capsys.readouterr().out
    assert before.items() < written(out).items()
    assert run_bags() == 0
    assert len(opened) == 2  # with nothing to do, no model is opened


def test_the_drafts_of_a_worker_that_was_killed_as_it_finished_go(run_bags, tmp_path):
    assert run_bags() == 0
    (tmp_path / "out/a/.stereo3d-0").mkdir()
    for lock in ("0", "folder"):
        (tmp_path / f"out/a/.stereo3d-{lock}.lock").touch()
    assert run_bags() == 0 and not list(tmp_path.glob("out/**/.*"))


def test_a_recording_is_the_same_alone_and_after_others(run_bags, bags, tmp_path):
    assert run_bags() == stereo3d("run", bags / "b.mcap", "--out", tmp_path / "alone") == 0
    among, alone = (read_results(tmp_path / name) for name in ("out/b", "alone"))
    assert [(r.boxes, r.rig) for r in among] == [(r.boxes, r.rig) for r in alone]


def test_what_has_changed_or_lost_a_file_is_redone(run_bags, bag, bags, tmp_path):
    out = tmp_path / "out"
    for name in "cde":
        shutil.copy(bag, bags / f"{name}.mcap")
    assert run_bags("--save", "labels,bag") == 0
    before = written(out)
    recordings.write_bag(bags / "a.mcap", recordings.camera_messages(3))
    first, last = (out / "b/detections.jsonl").read_text().splitlines(keepends=True)
    (out / "b/detections.jsonl").write_text(first + last[:40])
    for lost in (out / "b/labels/000001.txt", out / "c/labels/000001.txt"):
        lost.unlink()
    next(out.glob("d/bag/*.mcap")).unlink()
    assert run_bags("--save", "labels,bag", "--jobs", 2, "--threads", 3) == 0
    assert {name for name, time in written(out).items() if time != before[name]} == set("abcd")


def test_other_options_replace_nothing_unasked(run_bags, tmp_path, capsys):
    assert run_bags() == 0
    before = written(tmp_path / "out")
    assert run_bags("--voxel", 0.1) == 1
    assert "for a and 1 more. Give another --out, or add --overwrite" in capsys.readouterr().err
    assert written(tmp_path / "out") == before
    assert run_bags("--voxel", 0.1, "--overwrite") == 0
    assert "2 done" in capsys.readouterr().out


def test_results_that_an_overwrite_did_not_reach_are_not_pooled(run_bags, tmp_path, capsys):
    out = tmp_path / "out"
    assert run_bags() == 0
    shutil.copytree(out / "b", tmp_path / "old")
    assert run_bags("--frames", 1, "--overwrite") == 0
    shutil.copytree(tmp_path / "old", out / "b", dirs_exist_ok=True)
    card = scores(capsys, out)
    assert (card["figures"]["frames"], list(card["failed"])) == (1, ["b"])


def test_nor_are_those_of_a_run_from_before_the_batch(run_bags, bags, tmp_path, capsys):
    assert stereo3d("run", bags / "b.mcap", "--out", tmp_path / "out/b") == 0
    write(tmp_path / "out/b/labels", "in the way")
    assert run_bags("--save", "labels", "--overwrite") == 1
    card = scores(capsys, tmp_path / "out")
    assert (card["figures"]["frames"], list(card["failed"])) == (2, ["b"])


def test_a_renamed_or_removed_bag_leaves_the_pool(run_bags, bags, tmp_path, capsys, caplog):
    out = tmp_path / "out"
    assert run_bags() == 0
    odd = (bags / "b.mcap").rename(bags / "-c <i> 1.5.mcap")
    assert run_bags() == 0
    assert "no longer count" in caplog.text and (out / "b/run.json").exists()
    assert list(scores(capsys, out)["recordings"]) == ["-c__i__1.5", "a"]
    odd.rename(bags / "b.mcap")
    assert run_bags() == 0
    assert "2 complete already" in capsys.readouterr().out
    (bags / "b.mcap").unlink()  # of one that the command does not cover, it cannot tell why
    assert stereo3d("run", bags / "a.mcap", "--out", out, "--model", "none.onnx") == 0
    assert "are gone, and their results still count: b." in caplog.text
    assert list(read_batch(out)) == ["a", "b"]


@pytest.mark.parametrize("old", ["b.mcap", "drive"])
def test_a_bag_renamed_under_a_glob_counts_once(opened, bags, tmp_path, old):
    def pooled():
        flags = "--out", tmp_path / "out", "--model", "none.onnx"
        assert stereo3d("run", *bags.iterdir(), *flags) == 0
        return set(survey(tmp_path / "out")[0])

    recordings.write_bag(bags / "drive", recordings.camera_messages(2))
    assert pooled() == {"a", "b", "drive"}
    (bags / old).rename((bags / old).with_stem("new"))
    assert pooled() == {"a", "b", "drive", "new"} - {(bags / old).stem}


def test_a_bag_counts_once_when_its_parts_come_and_go(run_bags, bag, bags, tmp_path):
    def pooled():
        assert run_bags() == 0
        return set(survey(tmp_path / "out")[0]) - {"a", "b"}

    recordings.write_bag(bags / "day/cam_0.mcap", recordings.camera_messages(2))
    assert pooled() == {"cam_0"}
    later = ((each, stamp + 200_000_000) for each, stamp in recordings.camera_messages(2))
    recordings.write_bag(bags / "day/cam_1.mcap", later)
    assert pooled() == {"day"}
    shutil.copy(bag, bags / "day/other.mcap")
    assert pooled() == {"cam_0", "cam_1", "other"}


def test_an_empty_folder_takes_nothing_out_and_is_forgotten(run_bags, bags, tmp_path):
    assert run_bags() == 0
    away = bags.rename(tmp_path / "away")
    bags.mkdir()  # as a disk that is not mounted
    assert run_bags() == 1
    assert set(read_batch(tmp_path / "out")) == {"a", "b", "bags"}
    away.rename(bags / "day")
    assert run_bags("--overwrite") == 0
    assert set(read_batch(tmp_path / "out")) == {"a", "b"}


def digest_of(*flags):
    return options_digest(deciding_options(parse(["run", "x", "--out", "y", *map(str, flags)])[1]))


def test_every_flag_but_those_that_share_out_the_work_decides_what_is_complete():
    parser = argparse.ArgumentParser()
    run_command.add_arguments(parser)
    args = parser.parse_args(["x", "--out", "y", "--model", "m.onnx"])
    plain = options_digest(deciding_options(args))
    changed = {name: ["labels"] if name == "save" else "other" for name in vars(args)}
    ignored = {
        name
        for name, value in changed.items()
        if options_digest(deciding_options(argparse.Namespace(**vars(args) | {name: value})))
        == plain
    }
    assert ignored == {"inputs", "out", "overwrite", "jobs", "ray", "threads"}
    assert digest_of("--save", "video,labels") == digest_of("--save", "labels", "--save", "video")
    assert digest_of("--model", "default") == digest_of() != digest_of("--model", "kitti")


@pytest.mark.parametrize("flag", ["--model", "--calibration", "--correction", "--split"])
def test_a_file_that_an_option_names_counts_by_its_content(flag, tmp_path):
    first = digest_of(flag, write(tmp_path / "a", "1"))
    assert digest_of(flag, write(tmp_path / "b", "1")) == first
    assert digest_of(flag, write(tmp_path / "a", "2")) != first


def test_a_named_folder_and_a_videos_companions_count_too(tmp_path):
    video = str(write(tmp_path / "left.mp4", "1"))
    digests = set()
    for name in ("left.mp4", "right.mp4", "calib.txt"):
        write(tmp_path / name, "12")
        digests |= {input_digest(video)[0], digest_of("--detector-2d", tmp_path)}
    assert len(digests) == 6


def test_a_folder_that_has_a_values_name_by_chance_does_not_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = digest_of("--backend", "cpu", "--save", "labels")
    for name in ("cpu", "labels", "auto", "input"):
        write(tmp_path / name / "a.mcap", "")
    assert digest_of("--backend", "cpu", "--save", "labels") == before


def test_a_model_that_does_not_open_is_one_error(run_bags, monkeypatch, capsys):
    def refuse(_):
        raise Stereo3DError("No such model.")

    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", refuse)
    assert run_bags("--jobs", 2) == 1
    assert capsys.readouterr().err == "stereo3d: No such model.\n"


def test_a_folder_of_other_things_is_left_alone(run_bags, bags, tmp_path, capsys):
    out = tmp_path / "out"
    for name, words in (("batch.json", "not written by"), ("run.json", "one recording's")):
        mine = write(out / name, "mine")
        assert words in refusal(capsys, "run", bags, "--out", out)
        assert mine.read_text() == "mine"
        mine.unlink()
    mine = write(out / "index.html", "mine"), write(out / "a/detections.jsonl", "mine")
    assert run_bags("--report") == run_bags("--overwrite") == 1
    assert [file.read_text() for file in mine] == ["mine", "mine"]
    assert list(written(out)) == ["b"]


def test_run_with_report_writes_the_index(run_bags, tmp_path):
    assert run_bags("--report") == 0
    page = (tmp_path / "out/index.html").read_text()
    assert 'href="a/report.html"' in page and 'href="b/report.html"' in page


def test_a_node_that_lacks_the_shared_folder_says_so(tmp_path):
    worker = BatchWorker(WorkerSetup(pytest.fail, tmp_path), threads=1)
    assert f"does not see {tmp_path}" in worker.work(None).error


@pytest.mark.parametrize(
    ("present", "jobs", "threads", "backend", "expected"),
    [
        ({"CPU": 16}, None, 4, "auto", (4, 0)),
        ({"CPU": 500}, None, 1, "auto", (50, 0)),
        ({"CPU": 16, "GPU": 2}, None, 1, "auto", (2, 1)),
        ({"CPU": 16, "GPU": 2}, 5, 1, "tensorrt", (5, 0.33)),
        ({"CPU": 16, "GPU": 2}, None, 1, "cpu", (16, 0)),
        ({}, 3, 1, "cuda", (3, 1)),
    ],
)
def test_workers_ask_ray_for_cpus_and_shares_of_gpus(present, jobs, threads, backend, expected):
    count, needs = plan_resources(present, 50, jobs, threads, backend)
    assert (count, needs["GPU"], needs["CPU"]) == (*expected, threads)


def test_progress_weighs_by_size_and_moves_within_a_recording(tmp_path):
    long, short = (BatchTask(n, tmp_path / n, {}, size) for n, size in (("a", 900), ("b", 100)))
    meter = BatchMeter([long, short])
    meter.end(short)
    assert (meter.done([long]), meter.total) == (100, 1000)
    RunInfo(expected_frames=3).write(long.folder)
    for lines, done in (("{}\n{", 400), ("{}\n{}\n", 700)):
        write(long.folder / "detections.jsonl", lines)
        assert meter.done([long]) == done


def test_a_record_of_version_1_opens_and_none_leads_out_of_its_folder(tmp_path):
    stored = json.loads((ROOT / "tests/formats/batch-v1.json").read_text())
    write(tmp_path / "batch.json", json.dumps(stored))
    good, broken = read_batch(tmp_path).values()
    assert (good.input, good.error, set(good.fingerprint)) == (
        "/a.mcap",
        None,
        {"input", "options"},
    )
    assert "no messages" in broken.error
    stored["recordings"]["../a"] = stored["recordings"]["a"]
    write(tmp_path / "batch.json", json.dumps(stored))
    with pytest.raises(Stereo3DError, match="not written by"):
        read_batch(tmp_path)
