"""`stereo3d label`, from bags to a folder that training and replay read."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_models.cli import label as command
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.config import load_config
from stereo3d_models.data.kitti import read_sample
from stereo3d_models.labelling.dataset import ClassNames, labelled_frames, text_files
from stereo3d_models.labelling.folder import LabelFolder
from stereo3d_ros.geometry import Mounting, iou_bev
from stereo3d_ros.perception.lifting import Boxes2D
from stereo3d_ros.perception.upside_down import turned
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.kitti.object_files import find_frames
from support import warehouse
from support.manual import ROOT
from support.warehouse import RIG, label

CLASSES = "--classes=wooden pallet,person"


def split(folder, name):
    return (folder / f"ImageSets/{name}.txt").read_text().split()


def samples(folder, name="train"):
    frames = find_frames(folder / "training", split(folder, name)).values()
    return [read_sample(files, ("Pedestrian", "wooden_pallet"), DataConfig()) for files in frames]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "label.json")
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture
def copy(labelled, tmp_path):
    return shutil.copytree(labelled, tmp_path / "copy")


def test_late_2d_boxes_become_3d_labels_where_the_objects_are(labelled):
    overlaps = []
    for sample, scene in zip(samples(labelled), warehouse.scenes(), strict=True):
        assert np.array_equal(sample.left, scene.left)
        assert (sample.mounting.height, sample.mounting.pitch) == pytest.approx((0.9, 0.12))
        pallets = sample.boxes[sample.boxes.labels == "wooden_pallet"]
        overlaps += iou_bev(pallets, scene.boxes[scene.boxes.labels == "Pallet"]).max(1).tolist()
    assert len(overlaps) == 4 and min(overlaps) > 0.5


def test_a_whole_recording_is_held_out_less_the_pairs_that_the_2d_detector_skipped(labelled):
    assert split(labelled, "val") == ["0020000000", "0020000002"]
    manifest = json.loads((labelled / "label.json").read_text())
    assert manifest["labels"] == "model-labelled"
    assert manifest["recordings"][1]["left_out"] == {"with no 2D boxes of their stamp": 2}
    assert (labelled / "labels.html").read_text().count("data:image/jpeg") == 6


def test_replay_takes_the_folders_mounting(labelled):
    with open_source(labelled, split="val") as source:
        assert next(iter(source)).rig.mounting.pitch == pytest.approx(0.12)


def test_the_config_adds_the_new_class_at_its_size(labelled):
    network = load_config(str(labelled / "train.yaml")).network
    assert network.classes == ("Car", "Pedestrian", "Cyclist", "wooden_pallet")
    assert network.added_classes["wooden_pallet"][:2] == pytest.approx((1.2, 0.9), abs=0.3)


def test_a_killed_run_goes_on_to_the_same_folder(labelled, warehouse_bags, copy):
    manifest = json.loads((copy / "label.json").read_text())
    manifest["recordings"][0]["read"] = 0
    (copy / "label.json").write_text(json.dumps(manifest))
    lines = (copy / "sightings/001.jsonl").read_text().splitlines(keepends=True)
    (copy / "sightings/001.jsonl").write_text("".join(lines[:2]) + lines[2][:50])
    (copy / "training/image_3/0010000003.png").unlink()
    shutil.rmtree(copy / "training/label_2")
    written = (copy / "training/image_2/0010000001.png").stat().st_mtime_ns
    assert label(*warehouse_bags, "--out", copy, CLASSES) == 0
    assert contents(copy) == contents(labelled)
    assert (copy / "training/image_2/0010000001.png").stat().st_mtime_ns == written


def test_other_choices_need_no_detector_and_keep_edits(warehouse_bags, copy, monkeypatch, caplog):
    monkeypatch.delattr(command, "detector_from")
    (edited := copy / "training/label_2/0010000000.txt").write_text("")
    first, second = warehouse_bags
    assert label(second, "--val", first, "--out", copy, "--classes=person,dog") == 0
    assert len(split(copy, "val")) == 4 and edited.read_text() == ""
    rows = (copy / "training/label_2/0010000001.txt").read_text()
    assert "Pedestrian" in rows and "pallet" not in rows
    assert "1 edited files are kept" in caplog.text and "--classes has dog" in caplog.text


def test_without_2d_boxes_it_writes_pairs_to_adapt_on(warehouse_bags, tmp_path):
    assert label(warehouse_bags[0], "--out", tmp_path, "--detections-2d=none", "--every=0.2") == 0
    assert [sample.is_labelled for sample in samples(tmp_path, "unlabelled")] == [False] * 2
    config = load_config(str(tmp_path / "train.yaml"))
    assert (config.stages[0].task, config.data.splits) == ("joint", ("unlabelled",))


def test_an_upside_down_camera_gives_upright_pairs_and_names_stay_text(tmp_path, monkeypatch):
    scene = warehouse.scenes()[0]
    rig = replace(RIG, mounting=Mounting(0.9, 0.12, np.pi))
    for side, image in zip(("left", "right"), turned(scene.left, scene.right, rig), strict=False):
        (tmp_path / f"<b>/{side}").mkdir(parents=True)
        cv2.imwrite(str(tmp_path / f"<b>/{side}/0.png"), image)
    matrices = {"P2": RIG.left_projection, "P3": RIG.right_projection}
    text = "".join(f"{k}: {' '.join(map(str, v.ravel()))}\n" for k, v in matrices.items())
    (tmp_path / "calib.txt").write_text(text)
    boxes, truth = warehouse.outlines(scene)
    boxes, truth = boxes[truth.labels == "Pallet"], truth[truth.labels == "Pallet"]

    def detect(image):
        assert np.array_equal(image, scene.right)
        disparities = RIG.fx * RIG.baseline / truth.centers[:, :1]
        return Boxes2D.of(boxes - disparities * (1, 0, 1, 0), "<wooden pallet>")

    monkeypatch.setattr(command, "detector_2d_from", lambda *_: detect)
    flags = ["--camera-height=0.9", "--camera-pitch=0.12", "--camera-roll=3.14159265"]
    flags += [f"--calibration={tmp_path}/calib.txt", "--detector-2d=x"]
    assert label(tmp_path / "<b>", "--out", tmp_path / "out", *flags) == 0
    (sample,) = samples(tmp_path / "out")
    assert np.array_equal(sample.left, scene.left)
    assert np.median(iou_bev(sample.boxes, truth).max(1)) > 0.5
    assert "/&lt;b&gt;" in (tmp_path / "out/labels.html").read_text()


def test_what_would_mix_or_lose_files_is_refused(labelled, warehouse_bags, copy, tmp_path, capsys):
    bag = warehouse_bags[0]
    for arguments, words in [
        ((bag, "--out", tmp_path), "holds other files"),
        ((bag, "--out", copy, "--camera-height=2"), "with another mounting"),
        ((copy, "--out", copy), "Give --out another folder"),
        ((bag, "--val", bag, "--out", tmp_path / "new"), "holds out every recording"),
        ((bag, tmp_path / "absent", "--out", tmp_path / "new"), "does not exist"),
    ]:
        assert label(*arguments) == 1
        assert words in capsys.readouterr().err
    assert contents(copy) == contents(labelled) and not (tmp_path / "new").exists()


def test_a_folder_of_version_1_gives_the_labels_that_it_gave():
    root = ROOT / "tests/formats/labels-v1"
    frames = labelled_frames(LabelFolder(root), ClassNames(["Pedestrian"]), 0.6)
    assert [frame.split for frame in frames] == ["train"] * 2
    assert "wooden_pallet" in text_files(frames)["training/label_2/0010000000.txt"]
    with open_source(root) as source:
        assert next(iter(source)).rig.mounting.height == pytest.approx(0.9)


def test_names_in_the_sizes_file_hold_and_misplaced_boxes_are_told(tmp_path, caplog):
    numbers = {"Pallet": "0", "Forklift": "1", "Pedestrian": "2"}
    bag = warehouse.write_bag(tmp_path / "a.mcap", (0, 1), numbers, frame_id="rear_camera")
    (sizes := tmp_path / "sizes.yaml").write_text("0: wooden pallet\n2: person\n")
    assert label(bag, "--out", tmp_path / "out", "--class-sizes", sizes) == 0
    assert set(samples(tmp_path / "out")[0].boxes.labels) == {"wooden_pallet", "Pedestrian"}
    assert caplog.text.count("are in the frame rear_camera") == 1


def test_an_edited_split_cannot_put_a_recording_in_both(warehouse_bags, copy, capsys):
    first, second = warehouse_bags
    (copy / "ImageSets/train.txt").write_text("0010000000\n0010000001\n")
    assert label(second, "--val", first, "--out", copy, CLASSES) == 1
    assert "both train and val" in capsys.readouterr().err
    assert split(copy, "val") == ["0020000000", "0020000002"]


def test_a_recording_goes_in_once_whatever_its_path(warehouse_bags, copy, tmp_path, capsys):
    moved = shutil.copy(warehouse_bags[0], tmp_path / "moved.mcap")
    assert label(moved, "--out", copy, CLASSES) == 1
    assert f"same recording as {warehouse_bags[0]}" in capsys.readouterr().err


def test_pairs_alone_cannot_be_held_out(warehouse_bags, tmp_path, capsys):
    first, second = warehouse_bags
    assert label(first, "--val", second, "--out", tmp_path, "--detections-2d=none") == 1
    assert "has no 2D boxes" in capsys.readouterr().err


def test_sightings_lost_after_the_end_are_made_again(labelled, warehouse_bags, copy, capsys):
    notes = copy / "sightings/001.jsonl"
    notes.write_bytes(notes.read_bytes()[:-100])
    assert label(warehouse_bags[1], "--out", copy, CLASSES) == 1
    assert "has 3 of its 4" in capsys.readouterr().err
    assert label(*warehouse_bags, "--out", copy, CLASSES) == 0
    assert contents(copy) == contents(labelled)
