"""`stereo3d export` against torch."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch

from stereo3d_export.agreement import compare, generated_feeds, varied_feeds
from stereo3d_export.limits import violations
from stereo3d_models.checkpoint import load_checkpoint, save_checkpoint
from stereo3d_models.config import load_config
from stereo3d_models.training.start import starting_point
from stereo3d_ros.backends import open_backend
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.model.spec import INPUT_NAMES, OUTPUT_NAMES
from support import disks
from support.manual import ROOT
from support.runs import refusal
from support.tiny_graph import SPEC, tiny_model

# An export takes minutes of a core that it shares with the other tests.
pytestmark = pytest.mark.timeout(1800)

FORMATS = ROOT / "tests/formats"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The default weights and an added class. Its checkpoint lies beside it."""
    path = tmp_path_factory.mktemp("export") / "model.onnx"
    classes = ["Car", "Pedestrian", "Cyclist", "Pallet"]
    network = {"classes": classes, "added_classes": {"Pallet": [1.2, 0.8, 1.0]}}
    changes = {"start_from": "default", "stages": [{"task": "teach", "steps": 1}]}
    start = starting_point(load_config("plume-rt2", changes | {"network": network}), path.parent)
    save_checkpoint(start, checkpoint := path.with_suffix(".safetensors"))
    assert main(["export", str(checkpoint), "--out", str(path)]) == 0
    return path


@pytest.mark.parametrize("which", ["exported now", "default", "kitti", "plume-rt"])
def test_the_file_gives_torchs_outputs_on_two_rigs(request, which):
    path = request.getfixturevalue("exported") if which == "exported now" else model_path(which)
    checkpoint = load_checkpoint(path.with_suffix(".safetensors"))
    with open_backend("cpu", path, "fp32") as backend:
        assert backend.spec == checkpoint.spec
        feeds = generated_feeds(backend.spec)
        results = [backend.run(inputs) for inputs in feeds]
    assert feeds[0]["left"].shape != feeds[1]["left"].shape
    assert not np.allclose(feeds[0]["projections"], feeds[1]["projections"])

    for inputs, outputs in zip(feeds, results, strict=True):
        with torch.no_grad():
            tensors = checkpoint.network(*(torch.tensor(inputs[name]) for name in INPUT_NAMES))
        expected = {name: each.numpy() for name, each in zip(OUTPUT_NAMES, tensors, strict=True)}
        assert min(compare([outputs], [expected], checkpoint.spec, "fp32").shares.values()) > 0.995
        assert np.mean(np.abs(outputs["disparity"] - expected["disparity"]) < 0.01) > 0.995
        np.testing.assert_allclose(outputs["boxes"][:5, 7], expected["boxes"][:5, 7], atol=2e-3)
        ours, theirs = (each["boxes"][each["boxes"][:, 8] == 3][:1] for each in (outputs, expected))
        np.testing.assert_allclose(ours[:, :6], theirs[:, :6], rtol=0.01, atol=0.02)


def test_a_new_export_has_int8_ranges_that_both_cpu_back_ends_can_run(exported):
    with open_backend("cpu", exported, "fp32") as backend:
        inputs = generated_feeds(backend.spec)[0]
        expected = backend.run(inputs)
    for name in ("cpu", "openvino"):
        with open_backend(name, exported, "int8") as backend:
            assert compare([backend.run(inputs)], [expected], backend.spec, "int8").holds


def test_the_smallest_input_size_has_frames_to_measure_int8_ranges_on():
    assert len(list(varied_feeds(replace(SPEC, input_size=(64, 64))))) >= 2


def test_the_file_is_small_clean_and_fit_for_jetson(exported):
    content, model = exported.read_bytes(), onnx.load(exported)
    assert len(content) < 10e6
    assert not any(trace in content for trace in (b'.py"', b"site-packages", b"pkg.torch"))
    assert [function.name for function in model.functions] == ["VoxelSample"]
    assert violations(model, 1248, 288) == []


def test_only_an_earlier_model_is_replaced(small_disk, capsys, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    monkeypatch.setattr("stereo3d_export.to_onnx._trace", lambda *_: tiny_model())
    monkeypatch.setattr("onnx.checker.check_model", lambda _: None)
    monkeypatch.delattr("stereo3d_models.plume_rt2.network.PlumeRT2.int8_weights")
    (out := small_disk / "a.onnx").write_text("mine")
    assert "is no stereo3d model" in refusal(capsys, "export", "--out", out)
    out.write_bytes(earlier := (FORMATS / "model-v1.onnx").read_bytes())
    with locked_files(out):
        assert "Another stereo3d command" in refusal(capsys, "export", "--out", out)
    disks.fill(small_disk)
    assert "a.onnx: No space left on device" in refusal(capsys, "export", "--out", out)
    assert out.read_bytes() == earlier


def test_overwritten_weights_are_noticed(exported, tmp_path):
    content = bytearray(exported.read_bytes())
    weights = max((each.raw_data for each in onnx.load(exported).graph.initializer), key=len)
    content[content.index(weights) + 100] ^= 1
    (path := tmp_path / "damaged.onnx").write_bytes(content)
    with pytest.raises(Stereo3DError, match="does not match its checksum"):
        open_backend("cpu", path)
