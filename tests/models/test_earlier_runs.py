"""Runs and config files that were begun on release 0.1.0's form of the papers' configs."""

import json
from pathlib import Path

import pytest
import torch
import yaml

from stereo3d_models.architectures import build_network
from stereo3d_models.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from stereo3d_models.config import earlier_config, load_config, parse_config
from stereo3d_ros.cli.main import main
from support.training import TINY, write_tiny

LINES = (Path(__file__).parents[1] / "formats/checkpoint-v1-layouts.jsonl").read_text().splitlines()
STORED = {each["config"]["name"]: each["config"] for each in map(json.loads, LINES)}


def write_run(config, folder, progress):
    save_checkpoint(
        Checkpoint(build_network(config.network), config, progress), folder / "latest.safetensors"
    )


@pytest.mark.parametrize("name", STORED)
def test_a_name_s_earlier_form_is_what_the_release_stored(name):
    assert earlier_config(name) == parse_config(STORED[name], name) != load_config(name)


def test_the_release_s_run_resumes_by_its_name_alone(tmp_path, generated_kitti, capsys, caplog):
    write_run(parse_config(STORED["plume-small"], ""), tmp_path, {})
    options = ["--data", str(generated_kitti), "--out", str(tmp_path), "--check"]
    assert main(["train", "plume-small", *options]) == 0
    assert "keeps that form" in caplog.text and "Resuming" in caplog.text
    assert main(["train", "dsgn", *options]) == 1
    assert "another config" in capsys.readouterr().err


def test_a_run_of_a_file_that_extends_a_name_ends_in_its_own_form(tmp_path, generated_kitti):
    path = write_tiny(tmp_path / "c.yaml", "dsgn", [{"task": "joint", "steps": 1, "batch": 1}])
    write_run(earlier := earlier_config(path), tmp_path, {"steps": torch.tensor(0)})
    assert main(["train", path, "--data", str(generated_kitti), "--out", str(tmp_path)]) == 0
    assert load_checkpoint(tmp_path / "tiny.safetensors").config == earlier != load_config(path)


def test_a_file_that_fits_only_the_earlier_form_is_read_over_it(tmp_path, caplog):
    network = TINY | {"backbone": {"neck": {"join": "add"}}}
    (path := tmp_path / "c.yaml").write_text(
        yaml.safe_dump({"extends": "dsgn++", "network": network})
    )
    neck = load_config(str(path)).network.backbone.neck
    assert (neck.kind, neck.join) == ("u-net", "add")
    assert "0.1.0" in caplog.text and "join" in caplog.text
