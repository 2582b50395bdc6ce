"""An imported network must agree with its authors' own layers, stage by stage.

Their layers get random weights, which are saved as they save them, and imported. Both networks then
read one generated pair, and neither is fed the other's results. The channels are the real ones; the
images and the range are smaller. authors_code.py says what stands in for CUDA and mmcv.

It runs the Python in the checkout that it is given.
"""

import argparse
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import accuracy
import authors_code
import numpy as np
import torch
from targets import show
from torch import nn

from stereo3d_models.config import load_config
from stereo3d_models.importing.convert import import_checkpoint
from stereo3d_models.papers import corners
from stereo3d_models.papers.volumes.base import SWEEP_VOXELS
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.synthetic import generate_scene

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import authors

TOLERANCE = 1e-3
# The least height that their pooling takes. The volume overhangs the view on every side.
RIG = StereoRig(301.7, 301.7, 251.3, 97.9, 0.54, 544, 256, None, Mounting(1.65))
CROPPED_ROWS = 55  # their mask of the view has the height from before their crop
FROM_CAMERA_0 = np.array([0, -0.06, 1.65])  # their frame's origin in ours, metres


def randomise(layers: nn.Module) -> None:
    """Leave no weight at 0 or 1, and give each batch norm the statistics of its first input."""
    for name, weight in layers.named_parameters():
        weight += 0.1 * torch.randn_like(weight) * (weight.ndim == 1)
        weight *= 0.3 if "conv_cls.weight" in name else 1  # scores that are neither 0 nor 1
        weight *= 0.6 if "conv_cls.bias" in name else 1  # and some that paper_import.py can see

    def adopt(norm, inputs) -> None:
        if norm not in adopted:
            adopted.add(norm)
            variance, mean = torch.var_mean(inputs[0].transpose(0, 1).flatten(1), 1)
            norm.running_mean, norm.running_var = mean, variance + 0.05

    adopted = set()
    for norm in (each for each in layers.modules() if hasattr(each, "running_var")):
        norm.register_forward_pre_hook(adopt)


def watch(seen: dict, stages: dict[str, nn.Module], inputs: bool = False) -> None:
    """Keep each stage's first input or its result, of every call."""
    for name, module in stages.items():
        module.register_forward_hook(
            lambda _, read, result, name=name: seen.setdefault(name, []).append(
                read[0].clone() if inputs else result
            )
        )


def theirs(args, rig, pair, config, fill) -> tuple[dict, dict]:
    """Their weights as `fill` sets them, and each stage's result in our axes and our frame."""
    origin, shape = np.array(config.volume_origin) - FROM_CAMERA_0, config.volume_shape
    limits = np.concatenate([origin, origin + 0.2 * np.array(shape)]).tolist()
    size = rig.height, rig.width
    layers = authors_code.build(args.paper, args.checkout, args.mmdetection, limits, shape, size)
    stereo, seen = layers.eval()["backbone_3d"], {}
    watch(seen, {"encoder": stereo.feature_backbone, "necks": stereo.feature_neck})
    watch(seen, {"sweep": stereo.dres0, "volume": stereo.rpn3d_convs}, inputs=True)
    to_left = np.eye(4)
    to_left[0, 3] = -FROM_CAMERA_0[1]
    cameras = {"P2": rig.left_projection @ to_left, "P3": rig.right_projection @ to_left}
    batch = {
        "calib": [SimpleNamespace(**cameras, fu_mul_baseline=rig.fx * rig.baseline)],
        "image_shape": [(rig.height + CROPPED_ROWS, rig.width)],
        "batch_size": 1,
    }
    for side, image in zip(("left_img", "right_img"), pair, strict=True):
        image = (image[..., ::-1] / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
        batch[side] = torch.tensor(image).float().permute(2, 0, 1)[None].contiguous()
    fill(layers)
    for layer in layers.values():
        layer(batch)

    def by_slot(values):
        return (
            values.reshape(shape[1], shape[0], -1, values.shape[-1]).transpose(0, 2).flatten(0, 2)
        )

    boxes = by_slot(batch["batch_box_preds"]).clone()
    boxes[:, :3] += torch.tensor(FROM_CAMERA_0)
    return layers.state_dict(), {
        "encoder": torch.cat([levels[-1] for levels in seen["encoder"]]),
        "stereo features": torch.cat([maps[0] for maps in seen["necks"]]),
        "semantic features": seen["necks"][0][1],
        "plane sweep": seen["sweep"][0],
        "volume": seen["volume"][0].mT,
        "aggregated volume": batch["volume_features_nopool"].mT,
        "pooled volume": batch["volume_features"].mT,
        "BEV features": batch["spatial_features_2d"].mT,
        "log odds of each depth": batch["depth_volumes"][0].log_softmax(1),
        "class logits": by_slot(batch["batch_cls_preds"]),
        "boxes": boxes,
    }


def ours(network, scene) -> tuple[dict, torch.Tensor, torch.Tensor]:
    """Each stage's result, the boxes that the graph gives, and their slots."""
    trunk, head, seen = network.trunk, network.head, {}
    # In their memory layout: with channels last, the CPU's group norm rounds more coarsely.
    trunk.backbone.encoder.register_forward_pre_hook(lambda _, read: read[0].contiguous())
    watch(seen, {"encoder": trunk.backbone.encoder.cascades[-1], "volume": trunk.volume})
    entry = trunk.volume.entry if hasattr(trunk.volume, "entry") else trunk.volume.front[0]
    watch(seen, {"sweep": entry}, inputs=True)
    projections = authors.projections(RIG, network.grid)
    left, right = (torch.tensor(image)[None] for image in (scene.left, scene.right))
    encoded = trunk(left, right, projections)
    depths = corners.finer(network.depth.logits(encoded, projections, left), SWEEP_VOXELS)
    logits = head(encoded.bev)[0][0]
    slots = head.anchors.best(logits.amax(1).sigmoid(), logits.shape[1])[1]
    stages = {
        "encoder": seen["encoder"][0],
        "stereo features": torch.cat(encoded.image.stereo.cameras),
        "semantic features": encoded.image.semantic.cameras[0],
        "plane sweep": seen["sweep"][0],
        "volume": seen["volume"][0].volume,
        "aggregated volume": encoded.volume,
        "pooled volume": encoded.pooled,
        "BEV features": encoded.bev,
        "log odds of each depth": corners.enlarged(depths).log_softmax(1),
        "class logits": logits,
    }
    return stages, head.detect(encoded.bev), slots


def record(args) -> None:
    """For the project's test, which must do without their code."""

    def shapes(weights) -> dict:
        return {name: list(each.shape) for name, each in weights.items()}

    def fill(layers) -> None:
        layers.load_state_dict(authors.weights(shapes(layers.state_dict())))

    config = load_config(args.paper, {"network": authors.VOLUME}).network
    rig = authors.RIGS[args.paper]
    with authors_code.OnCpu():
        weights, stages = theirs(args, rig, authors.pair(rig), config, fill)
    kept = ("volume", "BEV features", "log odds of each depth", "class logits")
    values = {name: authors.thinned(stages[name]) for name in kept}
    values["best box"] = stages["boxes"][stages["class logits"].amax(1).argmax()].tolist()
    values = {name: np.round(each, 5).tolist() for name, each in values.items()}
    parts = (
        ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in each.items())
        for each in (values, shapes(weights))
    )
    text = '{{"values": {{\n{}\n}}, "shapes": {{\n{}\n}}}}\n'.format(*parts)
    (authors.RECORDS / f"{args.paper}.json").write_text(text)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=authors_code.PACKAGES)
    parser.add_argument("checkout", type=Path, help="xy-guo/LIGA-Stereo or chenyilun95/DSGN2")
    parser.add_argument("mmdetection", type=Path, help="the fork that its README names")
    parser.add_argument("--voxels", type=int, nargs=2, default=(48, 56), help="ahead and across")
    parser.add_argument("--out", type=Path, default=Path("runs/agreement"))
    parser.add_argument("--record", action="store_true", help="rewrite tests/models/authors")
    args, table = parser.parse_args(), accuracy.Targets()
    if args.record:
        return record(args)
    args.out.mkdir(parents=True, exist_ok=True)
    origin = [2, -0.1 * args.voxels[1] + FROM_CAMERA_0[1], -1.35]
    volume = {"volume_origin": origin, "volume_shape": [*args.voxels, 20]}
    config, scene = load_config(args.paper, {"network": volume}), generate_scene(1, RIG)
    torch.manual_seed(0)
    with authors_code.OnCpu():
        weights, expected = theirs(args, RIG, (scene.left, scene.right), config.network, randomise)
    content = {"epoch": 60, "it": 1, "model_state": weights, "optimizer_state": None}
    torch.save(content, path := args.out / f"{args.paper}.pth")
    network = import_checkpoint(config, path).network
    found, boxes, slots = ours(network, scene)
    scores, labels = expected["class logits"][slots].sigmoid().max(1, keepdim=True)
    expected["boxes"] = torch.cat([expected["boxes"][slots], scores, labels], 1)
    for name, result in (found | {"boxes": boxes}).items():
        assert result.shape == expected[name].shape, name
        error = (result - expected[name]).abs().max().item()
        title = f"{args.paper}: {name} (deviation {result.std():.2f}), largest difference"
        table.missed += not show(title, f"{error:.1e}", f"<= {TOLERANCE}", error <= TOLERANCE)
    raise SystemExit(bool(table.missed))


if __name__ == "__main__":
    main()
