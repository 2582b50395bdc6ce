"""Where LIGA-Stereo's and DSGN++'s code keeps each of our weights."""

from torch import Tensor

_STEREO = "backbone_3d"
_NECK = f"{_STEREO}.feature_neck"
_HOURGLASS = {
    "half_size.0": "conv1.0",
    "half_size.1": "conv2",
    "quarter_size.0.0": "conv3.0",
    "quarter_size.0.1": "conv4.0",
    "quarter_size.2": "conv5",
    "full_size.1": "conv6",
}
_PAIR = {"0": "0", "1": "2"}  # two layers in a row: they count the ReLU in between
_HYPERCOLUMN = {
    **{f"levels.{n}": f"conv.{n}.0" for n in range(3)},
    **{f"output.{ours}": f"squeezeconv.{theirs}" for ours, theirs in _PAIR.items()},
}


def _under(ours: str, theirs: str, layers: dict[str, str]) -> dict[str, str]:
    return {f"{ours}.{our}": f"{theirs}.{their}" for our, their in layers.items()}


_SHARED = {
    **_under(
        "trunk.backbone.encoder",
        f"{_STEREO}.feature_backbone",
        {"stem.0": "conv1", "stem.1": "bn1"} | {f"cascades.{n}": f"layer{n + 1}" for n in range(4)},
    ),
    **{f"trunk.backbone.encoder.branches.{n}": f"{_NECK}.spp_branches.{3 - n}.1" for n in range(4)},
    "trunk.aggregation.body.0": f"{_STEREO}.rpn3d_convs.0.0",
    "trunk.bev.entry.0": "backbone_2d.rpn3d_conv2.0",
    **_under("trunk.bev.hourglass", "backbone_2d.rpn3d_conv3", _HOURGLASS),
    **{f"head.class_tower.{n}": f"dense_head.rpn3d_cls_convs.{n}.0" for n in range(2)},
    **{f"head.box_tower.{n}": f"dense_head.rpn3d_bbox_convs.{n}.0" for n in range(2)},
    "head.scores": "dense_head.conv_cls",
    "head.directions": "dense_head.conv_dir_cls",
    "head.offsets": "dense_head.conv_box",
}
# By the shipped config: our module -> theirs. What follows in a weight's name is the same.
MODULES = {
    "liga": {
        **_SHARED,
        "trunk.backbone.neck.ups": f"{_NECK}.upconv_module.conv",
        "trunk.backbone.neck.skips": f"{_NECK}.upconv_module.redir",
        **_under("trunk.backbone.neck.output", f"{_NECK}.lastconv", _PAIR),
        **_under("trunk.backbone.semantic.body", f"{_NECK}.rpnconv", _PAIR),
        "trunk.volume.entry.0": f"{_STEREO}.dres0.0",
        "trunk.volume.residual.1": f"{_STEREO}.dres1.0",
        **_under("trunk.volume.hourglass", f"{_STEREO}.hg_stereo.0", _HOURGLASS),
        **_under("trunk.volume.predictor", f"{_STEREO}.pred_stereo.0", _PAIR),
    },
    "dsgn++": {
        **_SHARED,
        **_under("trunk.backbone.neck", f"{_NECK}.upconv_module", _HYPERCOLUMN),
        **_under("trunk.backbone.semantic", f"{_NECK}.upconv_module_voxel", _HYPERCOLUMN),
        "trunk.volume.front.0": f"{_STEREO}.dres0.0",
        "trunk.volume.front.1": f"{_STEREO}.dres1.0",
        **_under("trunk.volume.top", f"{_STEREO}.squeeze_geo_conv", _PAIR),
        **_under("trunk.aggregation.hourglass", f"{_STEREO}.rpn3d_hgs.0", _HOURGLASS),
        **_under("depth.predictor", f"{_STEREO}.pred_stereo.0", _PAIR),
    },
}
_ON_VOXELS = ("trunk.volume.top.", "trunk.aggregation.", "trunk.bev.", "head.")
_FOR_TRAINING = (
    *("global_step", "lidar_model.", f"{_STEREO}.sem_neck.", "dense_head_2d."),
    *("dense_head.conv_imitation.", "dense_head.norm_imitation."),
)
_DEPTH_BIAS = f"{_STEREO}.pred_stereo.0.2.bias"  # the same for every plane, so softmax removes it


def their_name(paper: str, name: str) -> str | None:
    """None for a weight that the authors' network lacks."""
    found = (pair for pair in MODULES[paper].items() if name.startswith(f"{pair[0]}."))
    return next((theirs + name.removeprefix(ours) for ours, theirs in found), None)


def in_our_axes(name: str, weight: Tensor) -> Tensor:
    """Their volumes are (z, y, x) and ours (z, x, y), so kernels over voxels are transposed."""
    return weight.mT if name.startswith(_ON_VOXELS) and weight.ndim >= 4 else weight


def is_needless(name: str) -> bool:
    """Whether one of their tensors has no effect on the boxes or the depth."""
    is_counter = name.endswith(".num_batches_tracked")
    return is_counter or name.startswith(_FOR_TRAINING) or name == _DEPTH_BIAS
