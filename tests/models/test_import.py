"""`stereo3d import`: the authors' checkpoints, as people have them, and wrong files."""

import argparse
import io
import os
import pickle
from functools import cache

import numpy as np
import pytest
import torch

from stereo3d_models.checkpoint import load_checkpoint
from stereo3d_models.config import load_config
from stereo3d_models.importing.convert import import_checkpoint
from stereo3d_models.importing.torch_file import MAX_BYTES, read_tensors
from stereo3d_models.papers import corners
from stereo3d_models.papers.frustum import Planes
from stereo3d_models.papers.volumes.depthwise import tabled_window_starts
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files
from support import authors
from support.runs import refusal

SCORES = "dense_head.conv_cls.weight"
SMALL = {"a.weight": torch.arange(600.0).reshape(20, 30)}


@cache
def weights_of(paper):
    return authors.weights(authors.record(paper)["shapes"])


def saved(content, **options):
    torch.save(content, file := io.BytesIO(), **options)
    return file.getvalue()


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("paper", ["liga", "dsgn++"])
@torch.no_grad()
def test_an_imported_network_computes_what_the_authors_layers_did(tmp_path, paper):
    file = written(tmp_path / "a.pth", saved({"model_state": weights_of(paper)}))
    network = import_checkpoint(load_config(paper, {"network": authors.VOLUME}), file).network
    volumes = []
    network.trunk.volume.register_forward_hook(lambda _, __, lifted: volumes.append(lifted.volume))
    left, right = (torch.tensor(image)[None] for image in authors.pair(authors.RIGS[paper]))
    projections = authors.projections(authors.RIGS[paper], network.grid)
    encoded = network.trunk(left, right, projections)
    depths = corners.finer(network.depth.logits(encoded, projections, left), 4)
    stages = {
        "volume": volumes[0],
        "BEV features": encoded.bev,
        "log odds of each depth": corners.enlarged(depths).log_softmax(1),
        "class logits": network.head(encoded.bev)[0],
    }
    found = {name: authors.thinned(values) for name, values in stages.items()}
    found["best box"] = network.head.detect(encoded.bev)[0, :7].tolist()
    for name, expected in authors.record(paper)["values"].items():
        assert found[name] == pytest.approx(expected, abs=1e-3), name


def test_the_result_is_a_non_commercial_checkpoint_without_the_parts_for_training(tmp_path, capsys):
    more = ["global_step", "lidar_model.backbone_3d.conv1.0.weight", "dense_head_2d.scales.0.scale"]
    weights = {name: each.half() for name, each in weights_of("liga").items()}
    file = written(tmp_path / "a.pth", saved(weights | dict.fromkeys(more, torch.ones(1))))
    out = tmp_path / "a.safetensors"
    assert main(["import", "liga", str(file), "--out", str(out)]) == 0
    assert "non-commercial" in capsys.readouterr().out
    checkpoint = load_checkpoint(out)
    assert checkpoint.spec.licence == "CC-BY-NC-SA-3.0"
    assert checkpoint.network.teacher is checkpoint.network.image_head is None
    assert checkpoint.network.head.scores.weight.equal(weights[SCORES].float().mT)


def test_import_spares_a_file_and_names_a_full_disk(small_disk, capsys, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    monkeypatch.setattr(
        "stereo3d_models.importing.convert.import_checkpoint", lambda *_: load_checkpoint()
    )
    (out := small_disk / "a.safetensors").write_text("mine")
    command = "import", "liga", "a.pth", "--out", out
    assert "add --overwrite" in refusal(capsys, *command)
    with locked_files(out):
        assert "Another stereo3d command" in refusal(capsys, *command, "--overwrite")
    assert "a.safetensors: No space left" in refusal(capsys, *command, "--overwrite")
    assert [path.read_text() for path in small_disk.iterdir()] == ["mine"]


@pytest.mark.parametrize("is_legacy", [False, True])
@pytest.mark.parametrize(
    "content",
    [
        SMALL,
        {"state_dict": {"module.a.weight": torch.nn.Parameter(SMALL["a.weight"])}},
        {
            "epoch": np.int64(60),
            "model_state": SMALL,
            "optimizer_state": {"state": {0: SMALL}, "param_groups": [{"lr": np.float64(0.1)}]},
            "recalls": np.ones(3, np.float32),
            "version": "liga+0.1",
        },
    ],
)
def test_each_way_to_save_reads_the_same(tmp_path, content, is_legacy):
    content = saved(content, _use_new_zipfile_serialization=not is_legacy)
    if is_legacy:  # as NumPy 1 and a GPU wrote it
        content = content.replace(b"numpy._core", b"numpy.core")
        content = content.replace(b"X\x03\0\0\0cpu", b"X\x06\0\0\0cuda:3")
    tensors = read_tensors(written(tmp_path / "download", content))
    assert list(tensors) == ["a.weight"] and tensors["a.weight"].equal(SMALL["a.weight"])


@pytest.mark.parametrize("is_legacy", [False, True])
def test_a_download_that_is_cut_anywhere_is_refused(tmp_path, is_legacy):
    whole = saved({"model_state": SMALL}, _use_new_zipfile_serialization=not is_legacy)
    for content in (b"<!DOCTYPE html>", *(whole[:end] for end in range(0, len(whole) - 1, 37))):
        with pytest.raises(Stereo3DError, match="cut short"):
            read_tensors(written(tmp_path / "a.pth", content))


def test_no_code_in_a_file_runs(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    for content in (
        saved({"model_state": SMALL, "more": MakesFolder()}),
        saved({"model_state": SMALL, "more": np.array([MakesFolder()])}),
        saved({"model_state": SMALL, "more": argparse.Namespace()}),
        pickle.dumps(MakesFolder(), 2),
    ):
        with pytest.raises(Stereo3DError, match="more than tensors"):
            read_tensors(written(tmp_path / "a.pth", content))
    assert not (tmp_path / "made").exists()


def test_a_huge_file_is_refused_unread(tmp_path):
    os.truncate(file := written(tmp_path / "a.pth", b""), MAX_BYTES + 1)
    with pytest.raises(Stereo3DError, match="over 2 GiB"):
        read_tensors(file)


@pytest.mark.parametrize(
    ("config", "changes", "words"),
    [
        ("dsgn++", {}, "It fits liga"),
        ("dsgn", {}, "Only the authors' checkpoints of liga and dsgn++"),
        ("liga", {SCORES: None}, f"tensors ({SCORES} [18, 64, 3, 3])"),
        ("liga", {SCORES: torch.ones(2, 64, 3, 3)}, "is [2, 64, 3, 3], not [18, 64, 3, 3]"),
        ("liga", {SCORES: torch.full([18, 64, 3, 3], torch.nan)}, f"NaN or infinity in {SCORES}"),
        ("liga", {"backbone_3d.hg_stereo.1.a": torch.ones(1)}, "no place for 1 (backbone_3d.hg"),
    ],
)
def test_a_wrong_file_is_refused_and_nothing_is_written(tmp_path, capsys, config, changes, words):
    file = written(tmp_path / "a.pth", saved({"model_state": weights_of("liga") | changes}))
    assert main(["import", config, str(file), "--out", str(tmp_path / "a.safetensors")]) == 1
    assert words in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [file]


def test_a_config_of_another_form_is_refused_though_its_shapes_would_fit(tmp_path):
    with pytest.raises(Stereo3DError, match=r"differs from liga in network\.sampling"):
        import_checkpoint(load_config("liga", {"network": {"sampling": "centres"}}), tmp_path)


@pytest.mark.parametrize(
    ("file", "out", "words"),
    [
        ("a.pth", "a.onnx", "ends in .safetensors"),
        ("a.safetensors", "a.safetensors", "needs no import"),
        ("a.pth", "a.safetensors", "There is no file"),
    ],
)
def test_a_wrong_path_names_the_cure(tmp_path, capsys, file, out, words):
    assert main(["import", "liga", str(tmp_path / file), "--out", str(tmp_path / out)]) == 1
    assert words in capsys.readouterr().err


def test_the_windows_over_the_whole_range_are_the_authors():
    """Sums of what their table and kernel give for the sweep's planes, and for the voxels."""
    starts = [tabled_window_starts(Planes(2, 57.6 / n, n), 64, 0.1) for n in (72, 288)]
    assert [(each[0], each[-1], sum(each)) for each in starts] == [(0, 64, 3444), (0, 64, 13845)]
