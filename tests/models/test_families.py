"""The table of families, the data that they share, and the configs that a release stored."""

import shutil
from dataclasses import replace
from typing import Literal

import numpy as np
import pytest
import torch
import yaml

from stereo3d_models.architectures import FAMILIES, Family, build_network
from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import Network, NetworkConfig
from stereo3d_models.common.stage_config import StageConfig
from stereo3d_models.config import load_config, parse_config
from stereo3d_models.data.cache import cached
from stereo3d_models.data.check import checked_frames
from stereo3d_models.data.generated import sample_from_scene
from stereo3d_models.data.kitti import read_sample
from stereo3d_models.data.pipeline import TrainingData
from stereo3d_models.data.points import in_ground, inside_boxes, points_of
from stereo3d_models.data.sample import BACKGROUND, UNKNOWN
from stereo3d_models.papers.batches.augmentation import flipped
from stereo3d_models.papers.batches.collate import batch_of, preprocessed
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.sources.generated import generate_scene
from support.training import RIG, write_tiny

# Each stage in a checkpoint of the first release holds all of these, whatever its family.
STORED_KEYS = {
    "epochs": None,
    "augmentation": {"flip": False, "paste": {}, "paste_share": 1.0, "turn": 0.0, "scale": 0.0},
    "real_share": 0.0,
    "crop": [512, 160],
    "window": 96,
    "real_variants": 6,
}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("frames")


@pytest.fixture(scope="module")
def scene():
    return generate_scene(3, RIG.with_mounting(Mounting(1.3, 0.06, 0.04)))


class MeanConfig(NetworkConfig):
    architecture: Literal["mean"] = "mean"
    classes: tuple[str, ...] = ("Car",)


class MeanStage(StageConfig):
    gain: float = 1.0


class MeanNetwork(Network):
    def __init__(self, config):
        super().__init__()
        self.config, self.level = config, torch.nn.Parameter(torch.zeros(()))


class MeanTask:
    def __init__(self, network, stage, data):
        self.module, self._target = network, stage.gain * data.generated[0].left.mean() / 255

    def batch(self, step, slots):
        return torch.tensor(self._target)

    def losses(self, batch):
        return {"error": (self.module.level - batch).abs()}


def test_a_new_family_is_one_entry_in_the_table(tmp_path, cache, monkeypatch):
    def prepare(network, pipeline):
        return TrainingData(pipeline.generated(grey=False))

    family = Family(MeanConfig, MeanStage, MeanNetwork, {"fit": MeanTask}, prepare)
    monkeypatch.setitem(FAMILIES, "mean", family)
    stage = {"task": "fit", "steps": 3, "optimizer": "adam", "gain": -1}
    values = {"name": "m", "network": {"architecture": "mean"}, "data": {"generated_scenes": 1}}
    (path := tmp_path / "c.yaml").write_text(yaml.safe_dump(values | {"stages": [stage]}))
    assert main(["train", str(path), "--out", str(tmp_path), "--cache", str(cache)]) == 0
    trained = load_checkpoint(tmp_path / "m.safetensors")
    assert trained.config == load_config(str(path)) and trained.network.level < 0


@pytest.mark.parametrize("name", ["plume-rt", "liga", "plume-small"])
def test_a_stored_stage_with_the_other_family_s_keys_is_the_same_stage(name):
    config = load_config(name)
    stored = config.model_dump(mode="json")
    assert not STORED_KEYS.keys() <= stored["stages"][0].keys()
    stored["stages"] = [STORED_KEYS | stage for stage in stored["stages"]]
    assert parse_config(stored, name) == config


def test_the_other_family_s_keys_are_refused_only_where_they_would_matter():
    def stage(name, **keys):
        task = load_config(name).stages[0].task
        return load_config(name, {"stages": [{"task": task, "steps": 1, **keys}]}).stages[0]

    assert stage("dsgn", window=32, crop=[64, 64], real_variants=2) == stage("dsgn")
    assert stage("plume-rt", augmentation={"flip": False}) == stage("plume-rt")
    with pytest.raises(Stereo3DError, match=r"stages\.0: .*remove real_share"):
        stage("dsgn", real_share=0.5)
    for keys in ({"augmentation": {"flip": True}}, {"epochs": 2}):
        with pytest.raises(Stereo3DError, match="no epochs or augmentation"):
            stage("plume-rt", **keys)


@pytest.mark.parametrize(("splits", "frames"), [([], 1), (["train"], 4)])
def test_a_paper_s_network_trains_on_generated_scenes(
    tmp_path, cache, generated_kitti, splits, frames
):
    varied = {"flip": True, "paste": {"Car": 2}}
    stages = [{"task": "joint", "epochs": 1, "batch": 1, "augmentation": varied}]
    write_tiny(tmp_path / "tiny.yaml", "plume-small", stages)
    values = {"extends": "tiny.yaml", "data": {"generated_scenes": 1, "splits": splits}}
    (path := tmp_path / "c.yaml").write_text(yaml.safe_dump(values))
    options = ["--data", str(generated_kitti)] if splits else []
    assert main(["train", str(path), "--out", str(tmp_path), "--cache", str(cache), *options]) == 0
    assert load_checkpoint(tmp_path / "latest.safetensors").progress["steps"] == frames


def test_a_tilted_generated_scene_s_batch_has_its_depth_in_both_mirrorings(tmp_path, scene):
    spec = build_network(load_config(write_tiny(tmp_path / "c.yaml", "dsgn")).network).spec("", "")
    sample = preprocessed(sample_from_scene(scene, spec.classes, DataConfig()), spec)
    depths = batch_of([sample, flipped(sample)], spec).depth.numpy()
    for ours, truth in zip(depths, (scene.depth, scene.right_depth[:, ::-1]), strict=True):
        assert (ours > 0).mean() > 0.5
        assert np.median(abs(ours / truth - 1)[ours > 0]) < 0.002
    assert not depths[0][np.isinf(scene.depth)].any()


def test_a_generated_pixel_s_instance_is_the_box_that_holds_its_point(scene):
    classes = [scene.boxes.labels[-1]]
    sample = sample_from_scene(scene, classes, DataConfig(aliases={}))
    assert 0 < len(sample.boxes) < len(scene.boxes)
    wanted = np.append(scene.boxes.labels == classes[0], False)[scene.instances]
    np.testing.assert_array_equal(sample.instances == BACKGROUND, ~wanted)
    points = in_ground(points_of(sample.disparity * wanted, sample.rig), sample.rig)
    inside = inside_boxes(points, replace(sample.boxes, sizes=sample.boxes.sizes + 0.05))
    assert inside[sample.instances[wanted], np.arange(len(points))].all()


def test_a_real_pixel_s_instance_is_the_nearest_box_and_survives_the_cache(
    tmp_path, generated_kitti
):
    root = shutil.copytree(generated_kitti, tmp_path / "kitti")
    (root / "label_2/000000.txt").write_text(
        "Car 0 0 0 1 1 9 9 2 1 1 -0.4 1.65 10 0\n"
        "Tram 0 0 0 1 1 9 9 2 1 1 -3 1.65 10 0\n"
        "Car 0 0 0 1 1 9 9 2 1 1 0.4 1.65 10 0\n"
        "DontCare -1 -1 -10 190 0 200 95 -1 -1 -1 -1000 -1000 -1000 -10\n"
    )
    scan = np.array([[x, 0, 10, 0] for x in (-3, -0.1, 0.1, 3)], "<f4")
    scan.tofile(root / "velodyne/000000.bin")
    files = checked_frames(root, ["train"], load_config("dsgn"))[0]
    read = read_sample(files, ["Car"], DataConfig())
    for sample in (read, cached(tmp_path, [("a", lambda: read)], "")[0]):
        assert sample.instances[sample.measured].tolist() == [BACKGROUND, 0, 1, UNKNOWN]
        assert (sample.instances[~sample.measured] == UNKNOWN).all()
        assert (sample.boxes, sample.rig) == (read.boxes, read.rig)
    assert (read_sample(files._replace(labels=None), [], DataConfig()).instances == UNKNOWN).all()


@pytest.mark.parametrize(
    ("data", "present", "words"),
    [
        ("{}", ["train"], "train: 3 frames"),
        ("{}", ["unlabelled"], "unlabelled: 3 frames"),
        ("{}", ["train", "unlabelled"], "train, unlabelled: 3 frames"),
        ("{}", [], "has no split 'train'"),
        ("{splits: [train, unlabelled]}", ["train"], "has no split 'unlabelled'"),
    ],
)
def test_a_named_split_must_exist_and_a_default_one_need_not(
    tmp_path, generated_kitti, capsys, caplog, data, present, words
):
    (tmp_path / "ImageSets").mkdir()
    (tmp_path / "training").symlink_to(generated_kitti)
    for split in present:
        shutil.copy(generated_kitti / "ImageSets/train.txt", tmp_path / f"ImageSets/{split}.txt")
    (path := tmp_path / "c.yaml").write_text(f"extends: plume-rt\ndata: {data}")
    code = main(["train", str(path), "--data", str(tmp_path), "--check"])
    assert words in capsys.readouterr().err + caplog.text
    assert code == ("has no" in words)
