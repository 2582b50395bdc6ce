"""A frame with its truth, and the folder that keeps prepared frames between runs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import safe_open
from safetensors.numpy import save_file
from tqdm import tqdm

from stereo3d_ros.files import atomic_write
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig

Array = NDArray[Any]

# Bits of `TrainingFrame.flags`.
MEASURED, CLASSIFIED, OBJECT = 1, 2, 4
# The label of a box that is neither rewarded nor punished, such as one that is hidden.
IGNORED = "DontCare"
_DISPARITY_STEPS = 64


@dataclass(frozen=True)
class TrainingFrame:
    """One pair, at the size that the network sees it."""

    left: Array  # (H, W) uint8 grey
    right: Array
    disparity: Array  # (H, W) float32 pixels; 0 is unknown, and the sky is just above 0
    flags: Array  # (H, W) uint8: disparity is MEASURED, the pixel is CLASSIFIED, as an OBJECT
    rig: StereoRig  # with its mounting
    boxes: Boxes | None  # ground frame; None where the frame has no labels
    unlabelled_areas: Array  # (N, 4) left, top, right, bottom in pixels


def _save(frame: TrainingFrame, path: Path) -> None:
    steps = np.ceil(frame.disparity * _DISPARITY_STEPS - 0.49).clip(frame.disparity > 0, 65535)
    arrays = {
        "left": frame.left,
        "right": frame.right,
        "disparity": steps.astype(np.uint16),
        "flags": frame.flags,
        "unlabelled_areas": frame.unlabelled_areas,
    }
    notes = {"rig": json.dumps(asdict(frame.rig))}
    if frame.boxes is not None:
        arrays["boxes"] = frame.boxes.to_array()
        notes["labels"] = json.dumps(frame.boxes.labels.tolist())
    with atomic_write(path) as temporary:
        save_file({k: np.ascontiguousarray(v) for k, v in arrays.items()}, temporary, notes)


def _load(path: Path) -> TrainingFrame:
    with safe_open(path, "numpy") as file:
        notes, names = file.metadata(), file.keys()
        arrays = {name: file.get_tensor(name) for name in names}
    rig = json.loads(notes["rig"])
    boxes = None
    if (rows := arrays.pop("boxes", None)) is not None:
        labels = np.array(json.loads(notes["labels"]), str)
        boxes = Boxes(rows[:, :3], rows[:, 3:6], rows[:, 6], np.ones(len(rows)), labels)
    arrays["disparity"] = arrays["disparity"] * np.float32(1 / _DISPARITY_STEPS)
    rig["mounting"] = Mounting(**rig["mounting"])
    return TrainingFrame(**arrays, rig=StereoRig(**rig), boxes=boxes)


class FrameStore:
    """Frames on disk, each made once. A key must change whenever its frame would."""

    def __init__(
        self, folder: Path, makers: Sequence[tuple[str, Callable[[], TrainingFrame]]], title: str
    ) -> None:
        self._paths = [folder / f"{key}.safetensors" for key, _ in makers]
        missing = [(p, m) for p, (_, m) in zip(self._paths, makers, strict=True) if not p.exists()]
        for path, make in tqdm(missing, title, unit="frame", disable=not missing):
            _save(make(), path)

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: int) -> TrainingFrame:
        return _load(self._paths[index])
