"""The pretrained weights that come with the package."""

from pathlib import Path

WEIGHTS = Path(__file__).parent / "weights"
PRETRAINED = {"default": "plume-rt2", "generated": "plume-rt2", "kitti": "plume-rt2-kitti"}
PLUME_RT = {"default": "plume-rt", "generated": "plume-rt-generated", "kitti": "plume-rt"}
"""What those names mean to a config of the first network, which cannot start from the others."""


def pretrained_name(typed: str | None) -> str:
    """A model's name as the tables spell it. An empty one is the default."""
    return (typed or "").strip().lower() or "default"


def model_path(model: Path | str | None, suffix: str = ".onnx") -> Path:
    """None, a pretrained model's name or a path -> its ONNX file, or that with another suffix."""
    if isinstance(model, str | None):
        name = pretrained_name(model)
        stem = PRETRAINED.get(name, name)
        if stem in (*PRETRAINED.values(), *PLUME_RT.values()):
            return WEIGHTS / f"{stem}{suffix}"
    return Path(model or "").expanduser()
