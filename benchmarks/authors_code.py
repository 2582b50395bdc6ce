"""Builds LIGA-Stereo's or DSGN++'s own layers on the CPU, from the authors' checkout.

Their Python runs as it is. These stand in for what needs CUDA or mmcv:

- Each CUDA kernel's forward pass is cut from its .cu file, and compiled for the CPU by `c++`.
- The ResNet is the one in their fork of mmdetection, with torch's layers for mmcv's builders.
- `.cuda()` and `device="cuda"` mean the CPU.
- The 2D head, the LiDAR teacher and the losses' operators are not built: they serve training.
"""

import ctypes
import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from unittest.mock import MagicMock

import numpy as np
import torch
import yaml
from torch import nn
from torch.overrides import TorchFunctionMode

PACKAGES = {"liga": "liga", "dsgn++": "pcdet"}
CONFIGS = {"liga": "liga.3d-and-bev.yaml", "dsgn++": "dsgn2.yaml"}
_PRELUDE = """
#define __device__
#define __global__
#define CUDA_1D_KERNEL_LOOP(i, n) for (int i = 0; i < n; i++)
"""


class OnCpu(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function is torch.Tensor.cuda:
            return args[0]
        kwargs = kwargs or {}
        return function(*args, **kwargs | ({"device": "cpu"} if "device" in kwargs else {}))


class Section(dict):
    """A config whose keys are attributes too."""

    def __getattr__(self, key):
        if key not in self:
            raise AttributeError(key)
        return self[key]


def build(paper: str, checkout: Path, mmdetection: Path, limits, shape, image) -> nn.ModuleDict:
    """Under the names that their checkpoints have. Call and run it within `OnCpu()`.

    `limits` is their POINT_CLOUD_RANGE, `shape` its voxels of 0.2 m, and `image` (H, W).
    """
    package = PACKAGES[paper]
    _stand_in(package, checkout, mmdetection)
    text = (checkout / "configs/stereo/kitti_models" / CONFIGS[paper]).read_text()
    config = _sections(yaml.safe_load(text))
    model, names, shape = config.MODEL, config.CLASS_NAMES, np.array(shape)
    model.BACKBONE_3D.update(maxdisp=int(shape[0]), feature_backbone_pretrained=None)

    def of(module: str, name: str):
        return getattr(importlib.import_module(f"{package}.models.{module}"), name)

    file = "liga_backbone" if paper == "liga" else "dsgn2_backbone"
    stereo = of(f"backbones_3d_stereo.{file}", model.BACKBONE_3D.NAME)
    flatten = of("backbones_2d.map_to_bev.height_compression", model.MAP_TO_BEV.NAME)
    bev = of("backbones_2d.hg_bev_backbone", model.BACKBONE_2D.NAME)
    head = of("dense_heads.det_head", model.DENSE_HEAD.NAME)
    channels = model.BACKBONE_2D.num_channels
    return nn.ModuleDict(
        {
            "backbone_3d": stereo(
                model.BACKBONE_3D, names, shape, [0.2] * 3, limits, max_crop_shape=image
            ),
            "map_to_bev_module": flatten(model.MAP_TO_BEV),
            "backbone_2d": bev(model.BACKBONE_2D, model.MAP_TO_BEV.NUM_BEV_FEATURES),
            "dense_head": head(model.DENSE_HEAD, channels, len(names), names, shape, limits),
        }
    )


def _sections(value):
    if isinstance(value, dict):
        return Section({key: _sections(each) for key, each in value.items()})
    return list(map(_sections, value)) if isinstance(value, list) else value


def _stand_in(package: str, checkout: Path, mmdetection: Path) -> None:
    # Bare packages, as their __init__ files import all the rest.
    for folder in (checkout / package, *(checkout / package / "models").glob("**")):
        _package(".".join(folder.relative_to(checkout).parts), folder)
    for name in ("mmdet", "mmdet.models", "mmdet.models.backbones"):
        _package(name, mmdetection / name.replace(".", "/"))
    absent = "ops ops.iou3d_nms ops.iou3d_nms.iou3d_nms_utils ops.roiaware_pool3d "
    absent += "ops.roiaware_pool3d.roiaware_pool3d_utils ops.build_geometry_volume"
    for name in (*(f"{package}.{each}" for each in absent.split()), "mmcv", "mmdet.utils"):
        sys.modules[name] = MagicMock()
    sys.modules["mmcv.runner"] = MagicMock(BaseModule=_Module, Sequential=nn.Sequential)
    sys.modules["mmcv.cnn"] = MagicMock(
        build_conv_layer=lambda _, *args, **kwargs: nn.Conv2d(*args, **kwargs),
        build_norm_layer=lambda _, channels, postfix="": (f"bn{postfix}", nn.BatchNorm2d(channels)),
    )
    builder = sys.modules["mmdet.models.builder"] = MagicMock(build_neck=lambda _: None)
    builder.BACKBONES.register_module = lambda: lambda kind: kind
    utils = _package("mmdet.models.utils", mmdetection / "mmdet/models/utils")
    utils.ResLayer = importlib.import_module("mmdet.models.utils.res_layer").ResLayer
    resnet = importlib.import_module("mmdet.models.backbones.resnet").ResNet
    builder.build_backbone = lambda config: resnet(**{k: config[k] for k in config if k != "type"})

    def operator(name: str, run) -> None:
        for source in (checkout / package / "ops" / name / "src").glob("*.cu"):
            kernel = _compiled(source)
            stub = MagicMock(**{name: lambda *args, kernel=kernel: run(kernel, *args)})
            sys.modules[f"{package}.ops.{name}"] = stub

    operator("build_cost_volume", _cost_volume)
    operator("build_dps_cost_volume", _depthwise_cost_volume)
    operator("build_dps_geometry_volume", _depthwise_geometry_volume)


class _Module(nn.Module):
    def __init__(self, init_cfg=None) -> None:
        super().__init__()


def _package(name: str, folder: Path) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__path__ = [str(folder)]
    return module


def _compiled(source: Path):
    """The file's first kernel, with the function that it calls, as a function of tensors."""
    text = source.read_text()
    found = re.search(r"__global__ void (\w+)\((.*?)\) \{.*?\n\}\n", text, re.DOTALL)
    names = ", ".join(re.findall(r"(\w+)\s*(?:,|$)", found[2]))
    code = _PRELUDE + text[text.index("template") : found.end()]
    code += f'using T = float;\nextern "C" void run({found[2]}) {{ {found[1]}({names}); }}\n'
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernel.so"
        command = ["c++", "-O2", "-shared", "-fPIC", "-xc++", "-", "-o", library]
        subprocess.run(command, input=code, text=True, check=True)
        run = ctypes.CDLL(library).run

    def call(*arguments) -> None:
        kept = [each.contiguous() if torch.is_tensor(each) else each for each in arguments]
        run(*(ctypes.c_void_p(a.data_ptr()) if torch.is_tensor(a) else a for a in kept))

    return call


def _cost_volume(kernel, left, right, shifts, stride):
    (batch, channels, height, width), planes = left.shape, shifts.shape[1]
    size = height // stride, width // stride
    out = torch.zeros(batch, 2 * channels, planes, *size)
    kernel(out.numel() // 2, left, right, shifts, batch, channels, *size, planes, out, stride)
    return out


def _depthwise_cost_volume(kernel, left, right, shifts, table, stride, window, interval):
    (batch, channels, height, width), planes = left.shape, shifts.shape[1]
    size = height // stride, width // stride
    out = torch.zeros(batch, 2 * window, planes, *size)
    sizes = batch, channels, *size, planes
    kernel(out.numel() // 2, left, right, shifts, table, *sizes, out, stride, window, interval)
    return out


def _depthwise_geometry_volume(kernel, features, places, table, window, interval):
    out = torch.zeros(len(features), window, *places.shape[1:4])
    sizes = *features.shape, window, interval, *places.shape[1:4]
    kernel(out.numel(), features, places, table, *sizes, out)
    return out
