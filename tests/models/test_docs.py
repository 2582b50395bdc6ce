"""The configs and the new head that the docs show."""

import runpy

import pytest

from stereo3d_models.architectures import build_network
from stereo3d_models.config import CONFIGS, load_config
from stereo3d_models.papers.heads import HEADS
from stereo3d_ros.cli.main import main
from support.manual import blocks, quoted, rows
from support.training import write_tiny


@pytest.mark.parametrize("page", ["training.md", "papers.md"])
def test_the_example_config_makes_a_network(page, tmp_path):
    (text,) = blocks(page, "yaml")
    (path := tmp_path / "c.yaml").write_text(text)
    config = load_config(str(path))
    assert f"name: {config.name}" in text
    assert build_network(config.network).spec("", "").classes == config.network.classes


def test_the_table_of_papers_names_every_config():
    listed = {quoted(row[0])[0] for row in rows("papers.md", "The papers' networks")}
    assert listed == {p.stem for p in CONFIGS.glob("*.yaml") if not p.stem.startswith("plume-rt")}


def test_a_new_head_is_one_file_and_one_line(tmp_path, generated_kitti, monkeypatch, caplog):
    (head,) = blocks("papers.md", "python")
    (file := tmp_path / "mine.py").write_text(head)
    monkeypatch.setitem(HEADS, "mine", runpy.run_path(str(file))["MineConfig"])
    stages = [{"task": "detection", "steps": 2, "batch": 2}]
    config = write_tiny(tmp_path / "c.yaml", "plume-small", stages, head={"kind": "mine"})
    arguments = ["train", config, "--data", generated_kitti, "--out", tmp_path, "--val", "val"]
    assert main(list(map(str, arguments))) == 0
    assert "AP after 2 steps: Car bev 0.7" in caplog.text
    assert (tmp_path / "tiny.safetensors").exists()
