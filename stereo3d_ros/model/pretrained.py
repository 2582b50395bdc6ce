"""The weights that come with the package."""

from pathlib import Path

WEIGHTS = Path(__file__).parent / "weights"
SHIPPED = {"default": "plume-rt", "generated": "plume-rt-generated", "kitti": "plume-rt"}


def model_path(model: Path | str | None, suffix: str = ".onnx") -> Path:
    """None, a shipped model's name or a path -> its ONNX file, or its file with another suffix."""
    if isinstance(model, str | None):
        name = (model or "default").strip().lower()
        stem = SHIPPED.get(name, name)
        if stem in SHIPPED.values():
            return WEIGHTS / f"{stem}{suffix}"
    return Path(model or "").expanduser()
