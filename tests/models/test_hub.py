"""A Hugging Face detector: a tiny, random YOLOS, saved as the hub's are."""

import json
import shutil
from argparse import Namespace

import numpy as np
import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file

from stereo3d_ros.cli.lifting import detector_2d_from
from stereo3d_ros.errors import Stereo3DError


def opened(model, min_score=0.5):
    return detector_2d_from(Namespace(detector_2d=str(model)), min_score)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Each of its three queries is 73% sure of a cone in the image's upper right quarter."""
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 1}
    config = transformers.YolosConfig(
        **sizes,
        num_hidden_layers=1,
        image_size=[64, 64],
        num_detection_tokens=3,
        id2label={0: "dog", 1: "traffic cone"},
    )
    network = transformers.YolosForObjectDetection(config)
    for head, bias in (
        (network.class_labels_classifier, torch.tensor([-9.0, 1, 0])),
        (network.bbox_predictor, torch.tensor([0.75, 0.25, 0.5, 0.5]).logit()),
    ):
        head.layers[-1].weight.data.zero_()
        head.layers[-1].bias.data = bias
    network.save_pretrained(folder := tmp_path_factory.mktemp("detector"))
    size = {"shortest_edge": 64, "longest_edge": 128}
    processor = {"image_processor_type": "YolosImageProcessor", "size": size}
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


@pytest.mark.parametrize("shape", [(120, 200), (120, 200, 3)])
def test_boxes_come_in_the_images_own_pixels_with_their_names(saved, shape):
    found = opened(saved)(np.zeros(shape, np.uint8))
    np.testing.assert_allclose(found.boxes, [[99.5, -0.5, 199.5, 59.5]] * 3, atol=0.01)
    assert found.labels.tolist() == ["traffic cone"] * 3
    np.testing.assert_allclose(found.scores, 0.731, atol=0.001)
    assert opened(saved, 0.8)(np.zeros(shape, np.uint8)).boxes.shape == (0, 4)


def test_pickled_weights_are_refused(folder):
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()
    with pytest.raises(Stereo3DError, match="has safetensors weights"):
        opened(folder)


def test_a_models_own_code_is_never_run(folder):
    (folder / "own.py").write_text(f"open({str(folder / 'ran')!r}, 'w')")
    classes = {"AutoConfig": "own.Config", "AutoModelForObjectDetection": "own.Model"}
    (folder / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    with pytest.raises(Stereo3DError, match="no code of its own"):
        opened(folder)
    assert not (folder / "ran").exists()


def test_a_backbone_without_its_detection_head_is_refused(folder):
    tensors = load_file(folder / "model.safetensors")
    save_file({k: v for k, v in tensors.items() if "bbox" not in k}, folder / "model.safetensors")
    with pytest.raises(Stereo3DError, match="lacks 6 of its weights"):
        opened(folder)


@pytest.mark.parametrize("name", ["model.safetensors", "config.json", "preprocessor_config.json"])
def test_a_damaged_file_is_one_line(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:30])
    with pytest.raises(Stereo3DError, match=r"^Cannot load the 2D detector [^\n]*$"):
        opened(folder)


def configure(folder, **keys):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))


@pytest.mark.parametrize("named_in", ["index", "config"])
def test_a_pickle_is_refused_wherever_it_is_named(folder, named_in):
    tensors = load_file(folder / "model.safetensors")
    torch.save(tensors, folder / "adapter_model.bin")
    (folder / "model.safetensors").unlink()
    if named_in == "index":
        index = {"metadata": {}, "weight_map": dict.fromkeys(tensors, "adapter_model.bin")}
        (folder / "model.safetensors.index.json").write_text(json.dumps(index))
    else:
        configure(folder, transformers_weights="adapter_model.bin")
    with pytest.raises(Stereo3DError, match=r"adapter_model\.bin.*has safetensors weights"):
        opened(folder)


def test_shards_load_and_a_config_cannot_choose_a_kernel(saved, folder):
    (folder / "model.safetensors").unlink()
    network = transformers.YolosForObjectDetection.from_pretrained(saved)
    network.save_pretrained(folder, max_shard_size="20KB")
    assert (folder / "model.safetensors.index.json").exists()
    configure(folder, attn_implementation="a_kernel_of_its_own")
    assert len(opened(folder)(np.zeros((120, 200), np.uint8)).boxes) == 3


def test_a_lone_file_is_refused(saved):
    with pytest.raises(Stereo3DError, match=r"It is a file\. Give the name or folder"):
        opened(saved / "model.safetensors")
