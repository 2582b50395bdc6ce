"""Lazy lists of samples, and the folder that keeps prepared ones between runs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
from safetensors import safe_open
from safetensors.numpy import save

from stereo3d_models.data.sample import Sample
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig
from stereo3d_ros.outputs.progress import progress

Loader = Callable[[], Sample]
_DISPARITY_STEPS = 64


class SampleList:
    """A map-style dataset: each sample is loaded when it is asked for."""

    def __init__(self, loaders: Sequence[Loader] = ()) -> None:
        self.loaders = loaders

    def __len__(self) -> int:
        return len(self.loaders)

    def __getitem__(self, index: int) -> Sample:
        return self.loaders[index]()


def cached(folder: Path, makers: Sequence[tuple[str, Loader]], title: str) -> SampleList:
    """Make each sample once, and keep all but its points. Its key must change whenever it would."""
    paths = [folder / f"{key}.safetensors" for key, _ in makers]
    missing = [(p, make) for p, (_, make) in zip(paths, makers, strict=True) if not p.exists()]
    with progress(missing, title, shown=bool(missing)) as bar:
        for path, make in bar:
            _save(make(), path)
    return SampleList([partial(_load, path) for path in paths])


def _save(sample: Sample, path: Path) -> None:
    steps = np.ceil(sample.disparity * _DISPARITY_STEPS - 0.49).clip(sample.disparity > 0, 65535)
    arrays = {
        "left": sample.left,
        "right": sample.right,
        "disparity": steps.astype(np.uint16),
        "measured": np.packbits(sample.measured, 1),
        "instances": sample.instances.astype(np.int8 if len(sample.boxes) <= 128 else np.int16),
        "boxes": sample.boxes.to_array(),
        "unlabelled_areas": sample.unlabelled_areas,
    }
    notes = json.dumps([asdict(sample.rig), sample.boxes.labels.tolist(), sample.is_labelled])
    packed = {name: np.ascontiguousarray(value) for name, value in arrays.items()}
    write_file(path, save(packed, {"sample": notes}))


def _load(path: Path) -> Sample:
    with safe_open(path, "numpy") as file:
        (rig, labels, is_labelled), names = json.loads(file.metadata()["sample"]), file.keys()
        arrays = {name: file.get_tensor(name) for name in names}
    rig = StereoRig(**rig | {"mounting": Mounting(**rig["mounting"])})
    rows = arrays.pop("boxes")
    boxes = Boxes(rows[:, :3], rows[:, 3:6], rows[:, 6], np.ones(len(rows)), labels)
    arrays["disparity"] = arrays["disparity"] * np.float32(1 / _DISPARITY_STEPS)
    arrays["measured"] = np.unpackbits(arrays["measured"], 1, rig.width).view(bool)
    arrays["instances"] = arrays["instances"].astype(np.int16)
    return Sample(**arrays, rig=rig, boxes=boxes, is_labelled=is_labelled)
