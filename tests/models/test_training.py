"""`stereo3d train` and `stereo3d export`, on tiny configs."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from safetensors.torch import load_file, save_file

from stereo3d_models.checkpoint import load_checkpoint, save_checkpoint
from stereo3d_models.common.task import Step
from stereo3d_models.config import load_config
from stereo3d_models.data.check import checked_frames
from stereo3d_models.data.pipeline import DataPipeline
from stereo3d_models.plume_rt.tasks import TASKS, prepare
from stereo3d_models.training.optimizer import StageOptimizer, to_channels_last
from stereo3d_models.training.start import starting_point
from stereo3d_ros import Detector
from stereo3d_ros.cli.main import main
from stereo3d_ros.sources.generated import generate_scene
from support.training import RIG

TINY = {
    "name": "tiny",
    "network": {
        "matcher_channels": [8, 8],
        "bev_channels": [8, 8],
        "classes": ["Car", "Pedestrian"],
    },
    "data": {"generated_scenes": 2},
    "stages": [
        {"task": "matching", "steps": 12, "batch": 2, "crop": [256, 64]},
        {"task": "volume", "steps": 4, "batch": 2, "window": 48},
        {"task": "close-up", "steps": 4, "batch": 16},
    ],
}


def write_config(folder, **changes):
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(TINY | changes))
    return str(path)


def refusal(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 1
    return capsys.readouterr().err.splitlines()[-1]


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("frames")


@pytest.fixture
def kitti(shared_data, tmp_path):
    root = tmp_path / "kitti"
    for source in (shared_data / "kitti/training").glob("*/000007.*"):
        (root / source.parent.name).mkdir(parents=True)
        shutil.copyfile(source, root / source.parent.name / source.name)
    (root / "ImageSets").mkdir()
    (root / "ImageSets/train.txt").write_text("000007\r\n")
    stages = [
        stage | {"real_share": 1, "steps": 2, "real_variants": 2} for stage in TINY["stages"][:2]
    ]
    return root, write_config(tmp_path, data={}, stages=stages)


@pytest.mark.parametrize("index", [0, 1, 2])
def test_the_loss_falls_and_every_weight_has_a_gradient(tmp_path, cache, index):
    config = load_config(write_config(tmp_path))
    network = starting_point(config, tmp_path).network.eval()
    to_channels_last(network)
    data = prepare(network, DataPipeline(config.data, config.network.classes, [], cache))
    task = TASKS[(stage := config.stages[index]).task](network, stage, data)
    optimizer = StageOptimizer(
        task.module.train(), stage.model_copy(update={"learning_rate": 0.01})
    )
    batch = task.batch(Step(1, 0, 0), range(stage.batch))
    totals = []
    for _ in range(25):
        task.module.zero_grad()
        total = sum(task.losses(batch).values())
        total.backward()
        optimizer.step()
        totals.append(total.item())
    assert totals[-1] < 0.85 * totals[0]
    assert [name for name, p in task.module.named_parameters() if not p.grad.any()] == []


def test_a_killed_run_resumes_to_the_same_weights(tmp_path, cache, caplog):
    def arguments(out):
        return ["train", write_config(tmp_path), f"--cache={cache}", f"--out={tmp_path / out}"]

    assert main(arguments("whole")) == 0
    command = [sys.executable, "-m", "stereo3d_ros", *arguments("killed"), "--save-every=0"]
    latest = tmp_path / "killed/latest.safetensors"
    with subprocess.Popen(command) as process:
        while process.poll() is None and not latest.exists():
            time.sleep(0.005)
        process.kill()
    assert 0 < load_checkpoint(latest).progress["steps"] < 20
    assert "Resuming" not in caplog.text
    assert main(arguments("killed")) == 0 and "Resuming" in caplog.text
    weights = [load_file(tmp_path / out / "tiny.safetensors") for out in ("whole", "killed")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_a_kitti_folder_trains_a_model_that_the_detector_runs(kitti, tmp_path, capsys):
    root, config = kitti
    parent = starting_point(load_config(config, {"licence": "CC-BY-NC-4.0"}), tmp_path)
    save_checkpoint(parent, tmp_path / "parent.safetensors")
    with Path(config).open("a") as file:
        file.write(f"licence: MIT\nstart_from: {tmp_path}/parent.safetensors")
    options = ["--data", str(root), "--cache", str(tmp_path / "c"), "--out", str(tmp_path)]
    assert main(["train", config, *options]) == 0
    model = tmp_path / "tiny.onnx"
    assert main(["export", str(tmp_path / "tiny.safetensors"), "--out", str(model)]) == 0
    scene = generate_scene(0, RIG)
    with Detector(model, "cpu", score_threshold=0.01) as detector:
        assert (detector.spec.name, detector.spec.classes) == ("tiny", ("Car", "Pedestrian"))
        assert detector.spec.licence == "CC-BY-NC-4.0"
        assert set(detector(scene.left, scene.right, scene.rig).boxes.labels) <= set(
            detector.spec.classes
        )

    assert "another config" in refusal(capsys, "train", write_config(tmp_path), *options)


def test_a_real_frame_s_labels_lie_on_its_lidar(kitti, tmp_path):
    config = load_config(kitti[1])
    files = checked_frames(kitti[0], ["train"], config)
    pipeline = DataPipeline(config.data, config.network.classes, files, tmp_path)
    frame = pipeline.dense(192, grey=True)[0]
    on_objects = frame.measured & (frame.instances >= 0)
    depths = frame.rig.fx * frame.rig.baseline / frame.disparity[on_objects]
    assert len(depths) > 50
    assert np.median(depths) == pytest.approx(frame.boxes.centers[:, 0].min() - 1.2, abs=1)


@pytest.mark.parametrize("part", ["image_2", "image_3", "calib", "label_2", "velodyne"])
def test_a_broken_file_is_named_before_training(kitti, tmp_path, capsys, part):
    root, config = kitti
    path = next((root / part).iterdir())
    path.write_text("Car 1 2")
    options = ["--data", root, "--cache", tmp_path / "c", "--out", tmp_path / "run"]
    assert str(path) in refusal(capsys, "train", config, *options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages": [{"task": "matching", "step": 3}]}, "did you mean 'steps'"),
        ({"network": {"input_size": [1000, 288]}}, "network.input_size.0"),
        ({"data": {}}, "set data.generated_scenes"),
        ({"name": "../x"}, "name"),
        ({"format_version": 2}, "format_version"),
        ({"start_from": "absent.safetensors"}, "no checkpoint"),
        ({"stages": [{"task": "matching", "steps": 1, "real_share": 1}]}, "--data"),
    ],
)
def test_a_wrong_config_gets_one_line(tmp_path, capsys, changes, words):
    assert words in refusal(capsys, "train", write_config(tmp_path, **changes), "--out", tmp_path)


@pytest.mark.parametrize("kind", ["pickle", "foreign", "empty"])
def test_what_is_no_checkpoint_is_refused(tmp_path, capsys, kind):
    path, weights = tmp_path / "weights.safetensors", {"a": torch.ones(2)}
    path.touch()
    if kind != "empty":
        {"pickle": torch.save, "foreign": save_file}[kind](weights, path)
    assert "no checkpoint of" in refusal(capsys, "export", path, "--out", tmp_path / "a.onnx")


def test_fine_tuning_keeps_what_each_class_of_the_same_name_has_learnt(tmp_path):
    network = {"classes": ["Forklift", "Pedestrian", "Car"], "close_up": ["Forklift", "Pedestrian"]}
    config = load_config(write_config(tmp_path, start_from="default", network=network))
    ours, theirs = starting_point(config, tmp_path).network, load_checkpoint("plume-rt").network
    new, old = (each.volume_network.box_head.output.weight for each in (ours, theirs))
    assert new[1].equal(old[1]) and new[2].equal(old[0]) and new[3:].equal(old[3:])
    assert not any(new[0].equal(row) for row in old)
    new, old = (each.close_up.body[-1].weight for each in (ours, theirs))
    assert new[1].equal(old[0]) and new[2:].equal(old[2:])
    assert ours.matcher.state_dict().keys() == theirs.matcher.state_dict().keys()
    torch.testing.assert_close(ours.matcher.state_dict(), theirs.matcher.state_dict())


def test_format_1_opens():
    formats = Path(__file__).parents[1] / "formats"
    checkpoint = load_checkpoint(formats / "checkpoint-v1.safetensors")
    assert checkpoint.config == load_config(str(formats / "training-config-v1.yaml"))
    stored = load_file(formats / "checkpoint-v1.safetensors")
    torch.testing.assert_close(dict(checkpoint.network.state_dict()), stored)
