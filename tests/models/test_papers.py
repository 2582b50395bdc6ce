"""The papers' networks: they learn, export, and have the layers that the papers print."""

import numpy as np
import pytest
import torch
from torch import nn

from stereo3d_export.agreement import compare, generated_feeds
from stereo3d_export.graph import load_fp32
from stereo3d_export.limits import violations
from stereo3d_export.precision.chains import CONVOLUTIONS, inner_convolutions
from stereo3d_export.precision.half import to_fp16
from stereo3d_export.to_onnx import export_onnx
from stereo3d_models.architectures import build_network
from stereo3d_models.common.task import Step
from stereo3d_models.config import load_config
from stereo3d_models.data.check import checked_frames
from stereo3d_models.data.pipeline import DataPipeline
from stereo3d_models.papers.backbone.imagenet import load_imagenet
from stereo3d_models.papers.heads.cells import Cells
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.tasks import TASKS, prepare
from stereo3d_models.training.optimizer import StageOptimizer, to_channels_last
from stereo3d_ros.backends import open_backend
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.spec import INPUT_NAMES, OUTPUT_NAMES
from support.training import TINY, write_tiny

TIE = 2e-5  # scores this close may change places in another library or on another CPU
PAPERS = ["plume-small", "plume-middle", "plume-large", "dsgn", "liga", "dsgn++"]
OPTIONS = {
    "dsgn++-r18": ("dsgn++-r18", {}),
    "dsgn++-mono": ("dsgn++-mono", {}),
    "dsgn++-lidar": ("dsgn++-lidar", {}),
    "front view": ("dsgn++", {"volume": {"views": "front"}}),
    "coordinates": ("plume-small", {"volume": {"coordinates": True}}),
    **{
        size: ("plume-small", {"backbone": TINY["backbone"] | {"neck": {"resolution": size}}})
        for size in ("half", "quarter")
    },
    "BEV only": ("plume-small", {"aggregation": {"convs_3d": 0}}),
    "3D only": (
        "plume-small",
        {"aggregation": {"hourglass_3d": True, "hourglass_2d": False, "deep": False}},
    ),
}


def train_briefly(config, root, steps):
    """Returns the network, each stage's losses, and the weights that no gradient reached."""
    torch.manual_seed(0)
    to_channels_last(network := build_network(config.network))
    files = checked_frames(root, ["train"], config)
    data = prepare(network, DataPipeline(config.data, config.network.classes, files, root))
    curves, unreached = [], dict(network.named_parameters())
    for stage in config.stages:
        task = TASKS[stage.task](network.eval(), stage, data)
        optimizer = StageOptimizer(task.module.train(), stage)
        optimizer.param_groups[0]["lr"] = 0.005
        batch = task.batch(Step(0, 0, 0), range(2))
        curves.append([])
        for _ in range(steps):
            optimizer.zero_grad()
            (total := sum(task.losses(batch).values())).backward()
            optimizer.step()
            curves[-1].append(total.item())
        unreached = {k: p for k, p in unreached.items() if p.grad is None or not p.grad.any()}
    return network.eval(), curves, list(unreached)


@pytest.mark.parametrize("paper", PAPERS)
def test_the_loss_falls_and_every_weight_has_a_gradient(tmp_path, generated_kitti, paper):
    config = load_config(write_tiny(tmp_path / "c.yaml", paper))
    _, curves, unreached = train_briefly(config, generated_kitti, 10)
    assert all(curve[-1] < 0.9 * curve[0] for curve in curves), curves
    assert unreached == []


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_trains_all_of_its_weights(tmp_path, generated_kitti, option):
    paper, changes = OPTIONS[option]
    config = load_config(write_tiny(tmp_path / "c.yaml", paper, **changes))
    assert train_briefly(config, generated_kitti, 1)[2] == []


@torch.no_grad()
def outputs_of(network, inputs):
    tensors = network(*(torch.tensor(inputs[name]) for name in INPUT_NAMES))
    return {name: each.numpy() for name, each in zip(OUTPUT_NAMES, tensors, strict=True)}


def lively_network(config):
    """Random weights whose outputs depend on the images, and the feeds of two rigs.

    Training would not do: it makes other weights on each CPU. And with batch norm's initial
    statistics each layer shrinks the signal, until the scores differ by little more than rounding.
    """
    torch.manual_seed(0)
    network = build_network(config.network).eval()
    for parameter in network.parameters():  # so that none is left at 0 or 1
        parameter.data += 0.02 * (torch.rand_like(parameter) - 0.5)
    feeds = generated_feeds(network.spec("", ""))
    norms = [each for each in network.modules() if hasattr(each, "running_var")]
    for norm in norms:
        norm.train().momentum = 1.0
    outputs_of(network, feeds[0])
    for norm in norms:
        norm.eval().running_var.clamp_(min=0.02)  # a pooled map hardly varies within one pair
    return network, feeds


def peaks_of(network, inputs, margin):
    """torch's boxes for every slot that beats each of its rivals by `margin`, best first."""

    def best(cells, scores, classes):
        maps = scores.reshape(classes, -1, cells.rows, cells.columns)
        around = nn.functional.unfold(maps, 3, padding=1).mT  # (classes, cells, guesses x 9)
        first, second = around.topk(2).values.permute(2, 0, 1)[:, :, None]
        own = maps.flatten(2)
        slots = (own - torch.where(own == first, second, first) >= margin).flatten().nonzero()[:, 0]
        ranked, order = own.flatten()[slots].sort(descending=True)
        return ranked, slots[order]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cells, "best", best)
        return outputs_of(network, inputs)["boxes"]


def assert_torchs_boxes(found, network, inputs):
    """Where two scores tie, rounding may make either a peak, or both. So each box must be torch's
    for a slot that is a peak or ties with one, and each of torch's clear peaks must be there."""
    possible, clear = (peaks_of(network, inputs, margin) for margin in (-TIE, TIE))
    clear = clear[clear[:, 7] > found[:, 7].min() + TIE]  # the graph keeps only its best
    assert len(clear) >= 3
    for some, among in ((found[found[:, 7] > 0], possible), (clear, found)):
        apart = abs(some[:, None] - among)
        apart[..., 6] = abs(np.sin(apart[..., 6] / 2))
        assert (apart <= (*[5e-3] * 7, TIE / 2, 0)).all(2).any(1).all()


@pytest.mark.parametrize("paper", ["plume-small", "dsgn", "dsgn++"])
def test_the_exported_file_gives_torchs_outputs_on_two_rigs(tmp_path, paper):
    changes = {"score_threshold": 0.0, "min_confidence": 0.02}
    config = load_config(write_tiny(tmp_path / "c.yaml", paper, **changes))
    network, feeds = lively_network(config)
    export_onnx(network, spec := network.spec(paper, ""), path := tmp_path / "model.onnx")
    model = load_fp32(path)
    assert violations(to_fp16(model), *spec.input_size) == []
    convolutions = sum(node.op_type in CONVOLUTIONS for node in model.graph.node)
    assert len(inner_convolutions(model.graph)) > 0.6 * convolutions
    with open_backend("cpu", path) as backend:
        results = [backend.run(inputs) for inputs in feeds]
    assert abs(results[0]["boxes"] - results[1]["boxes"])[:, 7].max() > 10 * TIE
    for inputs, ours in zip(feeds, results, strict=True):
        assert_torchs_boxes(ours["boxes"], network, inputs)
        shares = compare([ours], [outputs_of(network, inputs)], spec, "fp32").shares
        assert min(shares[name] for name in ("disparity", "confidence", "voxels")) > 0.95


def test_a_full_size_volume_is_exported_in_trainings_memory_layout(tmp_path):
    volume = {"volume_shape": [304, 320, 15], "volume_voxel": 0.2}  # a small one exports anyhow
    config = load_config(write_tiny(tmp_path / "c.yaml", "plume-small", **volume))
    to_channels_last(network := build_network(config.network).eval())
    export_onnx(network, spec := network.spec("plume", ""), path := tmp_path / "model.onnx")
    assert violations(load_fp32(path), *spec.input_size) == []


def test_a_network_that_needs_lidar_is_not_exported(tmp_path, capsys):
    arguments = ["--config", "dsgn++-lidar", "--untrained", "--out", str(tmp_path / "a.onnx")]
    assert main(["export", *arguments]) == 1
    assert "needs a LiDAR scan" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("paper", "pooled", "channels_3d", "bev"),
    [("plume-small", 80, 12, 96), ("plume-middle", 320, 32, 160), ("plume-large", 320, 48, 256)],
)
def test_plumenet_has_the_shapes_of_its_table_v(paper, pooled, channels_3d, bev):
    with torch.device("meta"):
        network = build_network(load_config(paper).network).eval()
        image = torch.zeros(1, 384, 1248, 3)
        encoded = network.trunk(image, image, torch.zeros(1, 2, 3, 4))
        assert network.depth.body(encoded.bev).shape == (1, 15, 304, 320)
        assert network.head(encoded.bev)[0].shape == (1, 76 * 80, 1)
    assert network.trunk.backbone.encoder.channels[2] == pooled
    assert [each.shape for each in encoded.image.stereo.cameras] == [(1, 32, 384, 1248)] * 2
    assert network.trunk.volume.channels == 64
    assert encoded.volume.shape == (1, channels_3d, 15, 304, 320)
    assert encoded.bev.shape == (1, bev, 304, 320)


@pytest.mark.install  # the other tests have no network
def test_imagenet_weights_come_from_the_hub():
    config = load_config("dsgn++-r18").network
    encoder = build_network(config).trunk.backbone.encoder
    before = {name: value.clone() for name, value in encoder.named_parameters()}
    try:
        load_imagenet(encoder, config.backbone.encoder.pretrained)
    except Stereo3DError as error:
        if "Cannot get" not in str(error):
            raise
        pytest.skip(str(error))
    changed = {name for name, value in encoder.named_parameters() if not value.equal(before[name])}
    assert changed == {n for n in before if n.startswith(("stem", "cascades.0", "cascades.1"))}


@pytest.mark.parametrize(("paper", "count"), [("plume-small", 4), ("dsgn", 39)])
def test_a_car_s_positives(paper, count):
    config = load_config(paper).network
    grid = VoxelGrid(config.volume_origin, config.volume_voxel, config.volume_shape)
    head = config.head.build(LayerFactory(grid, ("Car",), 0.125), 8)
    car = torch.tensor([[20.03, 1.07, 0.8, 3.9, 1.6, 1.56, 0.3]])
    assert head._targets(car, torch.tensor([0]))[0].count_nonzero() == count


def test_a_strided_pointwise_layer_is_torchs_own():
    layer, features = LayerFactory(None, ()).conv(8, 16, 1, 2)[0], torch.randn(1, 8, 9, 12)
    torch.testing.assert_close(
        layer(features), nn.functional.conv2d(features, layer.weight, None, 2)
    )
