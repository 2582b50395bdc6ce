"""What training makes of the configs and the data that users give it."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch

from stereo3d_models.architectures import build_network
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.config import CONFIGS, load_config, parse_config
from stereo3d_models.data.check import checked_frames
from stereo3d_models.data.kitti import read_sample
from stereo3d_models.data.pipeline import DataPipeline
from stereo3d_models.papers.batches.collate import batch_of, preprocessed
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.correction import CameraCorrection, fingerprint
from support.training import RIG, write_tiny


@pytest.fixture
def kitti(generated_kitti, tmp_path):
    return shutil.copytree(generated_kitti, tmp_path / "kitti")


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.yaml")))
def test_a_shipped_config_survives_being_stored(name):
    config = load_config(name)
    assert config.name == name
    assert parse_config(config.model_dump(mode="json"), name) == config


def test_extends_merges_sections_and_replaces_lists_and_other_kinds(tmp_path):
    (tmp_path / "base.yaml").write_text("extends: plume-small\nnetwork: {classes: [Cyclist]}")
    (tmp_path / "mine.yaml").write_text("extends: base.yaml\nnetwork: {head: {kind: second}}")
    network = load_config(str(tmp_path / "mine.yaml")).network
    assert (network.classes, network.head.kind) == (("Cyclist",), "second")
    assert network.backbone == load_config("plume-small").network.backbone


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("extends: dsng", "did you mean 'dsgn'"),
        ("extends: c.yaml", "circle"),
        ("extend: dsgn", "did you mean 'extends'"),
        ("- dsgn", "holds no keys"),
        ("extends: dsgn\nnetwork: {head: {kind: centreness}}", "did you mean 'centerness'"),
        ("extends: dsgn\nnetwork: {volume: {chanels: 8}}", "network.volume: unknown key"),
        ("extends: dsgn\nnetwork: {classes: [Forklift]}", "Forklift has no anchor"),
        ("extends: dsgn\nnetwork: {depth: {kind: occupancy}}", "go together"),
        ("extends: dsgn\nstages: [{task: matching, steps: 1}]", "no task matching"),
        ("extends: dsgn\nstages: [{task: joint}]", "either steps or epochs"),
        ("extends: dsgn\nnetwork: {classes: [Car, car]}", "twice"),
        ("extends: dsgn\nnetwork: {head: {corner_loss: [car]}}", "did you mean 'Car'"),
        ("extends: dsgn\nname: my run", "only letters"),
        (
            "extends: dsgn\nstages: [{task: joint, epochs: 9, schedule: steps, decay_at: [50]}]",
            "less",
        ),
        ("extends: liga\nstages: [{task: joint, steps: 1}]", "teacher stage first"),
        ("extends: dsgn++\nnetwork: {classes: [Car]}", "paste names Pedestrian"),
    ],
)
def test_a_wrong_config_names_the_cure(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(Stereo3DError, match=words):
        load_config(str(tmp_path / "c.yaml"))


def test_the_check_names_each_bad_file(kitti, tmp_path, capsys, caplog):
    command = ["train", "dsgn", "--data", str(kitti), "--out", str(tmp_path / "run")]
    assert main([*command, "--check"]) == 0
    broken = ["image_2/000000.png", "calib/000000.txt", "velodyne/000000.bin", "label_2/000000.txt"]
    for name in broken:
        (kitti / name).write_text("Car 1 2")
    cv2.imwrite(str(kitti / "image_3/000001.png"), np.zeros((64, 64), np.uint8))
    (kitti / "label_2/000001.txt").write_text("Car 0 0 0 1 1 9 9 -1 -1 -1 0 1 9 0")
    (kitti / "image_3/000002.png").unlink()
    assert main(command) == 1
    said = capsys.readouterr().err + caplog.text
    for name in (*broken, "image_3/000001.png", "label_2/000001.txt", "image_3 has no image for"):
        assert str(kitti / name) in said
    assert "7 faults" in said and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("extends: dsgn\nnetwork:", "no frames with labels"),
        ("extends: plume-rt", "The volume stage found no frames with labels"),
        ("extends: dsgn\nstart_from: default", "same architecture"),
        ("extends: dsgn++\nnetwork: {volume: {channels: 200}}", "more than the image features"),
        ("extends: liga\nnetwork: {backbone: {encoder: {pretrained: a.safetensors}}}", "is no a."),
    ],
)
def test_the_check_fails_what_training_would(kitti, tmp_path, capsys, text, words):
    shutil.rmtree(kitti / "label_2")
    (config := tmp_path / "c.yaml").write_text(text)
    assert main(["train", str(config), "--data", str(kitti), "--check"]) == 1
    assert words in capsys.readouterr().err


def test_a_class_without_labels_is_pointed_out(kitti, caplog):
    config = load_config("plume-small", {"network": {"classes": ["Car", "Forklift"]}})
    checked_frames(kitti, ["train"], config)
    assert "no label of Forklift" in caplog.text


def test_labels_find_their_class_in_any_case_and_through_aliases():
    assert DataConfig().class_of("van", ["Car"]) == "Car"
    assert DataConfig().class_of("Van", ["Car", "Van"]) == "Van"
    assert DataConfig().class_of("FORKLIFT", ["Forklift"]) == "Forklift"
    assert DataConfig().class_of("traffic_cone", ["Traffic cone"]) == "Traffic cone"
    assert DataConfig(aliases={"Truck": "car"}).class_of("Truck", ["Car"]) == "Car"
    assert DataConfig().class_of("Tram", ["Car"]) == ""
    assert DataConfig(aliases={"Cyclist": "Car"}).class_of("Cyclist", ["Car", "Cyclist"]) == "Car"


def test_depth_comes_from_a_scan_or_a_disparity_map_or_else_sgbm(kitti, tmp_path):
    config = load_config(write_tiny(tmp_path / "c.yaml", "dsgn"))
    spec = build_network(config.network).spec("", "")

    def depth():
        sample = read_sample(checked_frames(kitti, ["train"], config)[0], spec.classes, config.data)
        return batch_of([preprocessed(sample, spec)], spec).depth[0].numpy()

    with (kitti / "velodyne/000000.bin").open("ab") as scan:
        np.full(4, np.nan, "<f4").tofile(scan)
    scanned = depth()
    shutil.rmtree(kitti / "velodyne")
    matched = depth()
    both = (scanned > 0) & (matched > 0)
    assert both.sum() > 1000 and np.median(abs(matched / (scanned + ~both) - 1)[both]) < 0.05
    (kitti / "disp_noc_0").mkdir()
    cv2.imwrite(str(kitti / "disp_noc_0/000000.png"), np.full(scanned.shape, 2560, np.uint16))
    np.testing.assert_allclose(depth(), RIG.fx * RIG.baseline / 10, rtol=1e-5)


def layout_of(config):
    """A digest of the names and shapes that a checkpoint of this config holds."""
    with torch.device("meta"):
        tensors = build_network(config.network).state_dict()
    listed = sorted((name, list(value.shape)) for name, value in tensors.items())
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:16]


def test_format_1_checkpoints_of_the_papers_networks_still_fit():
    """Their weights are too large to keep, so the file has each one's config and layout."""
    lines = (Path(__file__).parents[1] / "formats/checkpoint-v1-layouts.jsonl").read_text()
    stored = [json.loads(line) for line in lines.splitlines()]
    assert len(stored) == 9
    for each in stored:
        assert layout_of(parse_config(each["config"], "")) == each["layout"], each["config"]["name"]


def test_a_given_correction_replaces_the_stored_one_in_training(kitti, tmp_path, capsys):
    config = load_config(str(write_tiny(tmp_path / "c.yaml", "dsgn")))
    files, given = checked_frames(kitti, ["val"], config), Correction(RIG, disparity=np.eye(6)[0])
    table = CameraCorrection(fingerprint(RIG), [[3]])
    stored = DataPipeline(config.data, ["Car"], files, tmp_path / "cache", (table,))
    plain = stored.recorded()[0].right
    assert np.array_equal(stored.dense(32, grey=False)[0].right[:, :-3], plain[:, 3:])
    told = replace(stored, given=(given,))
    for samples in (told.recorded(), told.dense(32, grey=False)):
        assert np.array_equal(samples[0].right[:, :-1], plain[:, 1:])

    check = ["train", str(tmp_path / "c.yaml"), "--data", str(kitti), "--check"]
    check += ["--out", str(tmp_path / "run"), "--correction", str(tmp_path / "c.json")]
    given.write(tmp_path / "c.json")
    assert main(check) == 0
    Correction(replace(RIG, baseline=0.33)).write(tmp_path / "c.json")
    assert main(check) == 1
    assert "another calibration" in capsys.readouterr().err
