"""A label folder: KITTI's object layout, and label.json, which says how it was made."""

import hashlib
import logging
from pathlib import Path
from typing import Any, Literal

import cv2
import numpy as np
from pydantic import BaseModel

from stereo3d_models.data.sample import Array
from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.text import read_stored

MANIFEST, CONFIG, PAGE = "label.json", "train.yaml", "labels.html"
FORMAT, VERSION = "stereo3d-labels", 1
_log = logging.getLogger(__name__)


class LabelledRecording(BaseModel):
    """One input. Its frames' names begin with its number."""

    number: int
    input: str
    settings: dict[str, Any]  # all that decides what is seen in it
    split: Literal["train", "val"] = "train"
    boxes_from: str | None = None  # the 2D detector or the topic; None for pairs alone
    read: int = 0  # of the input's pairs, once it has been read to the end
    left_out: dict[str, int] = {}

    def frame_name(self, index: int) -> str:
        return f"{self.number:03d}{index:07d}"


class Manifest(BaseModel):
    """label.json."""

    format: str = FORMAT
    version: int = VERSION
    labels: str = "model-labelled"
    recordings: list[LabelledRecording] = []
    # The digest of each text file as it was written, by which a person's edits are known.
    digests: dict[str, list[str]] = {}


def is_label_folder(root: Path) -> bool:
    return (root / MANIFEST).is_file()


class LabelFolder:
    """An empty folder, or one that `label` has written before. The caller holds its lock."""

    def __init__(self, root: Path) -> None:
        self.root, self.manifest = root, Manifest()
        if is_label_folder(root):
            try:
                self.manifest = Manifest(**read_stored(root / MANIFEST, FORMAT, VERSION))
            except (ValueError, KeyError, TypeError) as error:
                raise Stereo3DError(
                    f"{root / MANIFEST} is damaged ({one_line(error)}). Give another --out."
                ) from error
        elif any(not path.name.startswith(".") for path in root.iterdir()):
            raise Stereo3DError(f"{root} holds other files. Give --out a new or an empty folder.")

    def recording(self, name: str, settings: dict[str, Any]) -> LabelledRecording:
        """That of this input. A new one is added, and one in five is held out, from the second."""
        recordings = self.manifest.recordings
        for each in recordings:
            if (each.input, each.settings.get("split")) == (name, settings.get("split")):
                keys = sorted(each.settings.keys() | settings)
                if changed := [k for k in keys if each.settings.get(k) != settings.get(k)]:
                    flags = ", ".join(key.replace("_", " ") for key in changed)
                    raise Stereo3DError(
                        f"{name} went into {self.root} with another {flags}. "
                        "Give the same options again, or another --out."
                    )
                return each
        recordings.append(
            LabelledRecording(number=len(recordings) + 1, input=name, settings=settings)
        )
        recordings[-1].split = "val" if len(recordings) % 5 == 2 else "train"
        return recordings[-1]

    def save(self) -> None:
        write_file(self.root / MANIFEST, self.manifest.model_dump_json(indent=1))

    def write_pair(self, name: str, left: Array, right: Array, rig: StereoRig) -> None:
        """`rig` has its mounting, which goes into the calibration file."""
        assert rig.mounting is not None
        for part, image in (("image_2", left), ("image_3", right)):
            write_file(
                self.root / f"training/{part}/{name}.png", cv2.imencode(".png", image)[1].tobytes()
            )
        lines: dict[str, Any] = {
            "P2": rig.left_projection,
            "P3": rig.right_projection,
            "R0_rect": np.eye(3),
            "mounting": (rig.mounting.height, rig.mounting.pitch, rig.mounting.roll),
            "corrected": int(rig.corrected),
        }
        text = (
            f"{key}: {' '.join(map(str, np.ravel(row).tolist()))}\n" for key, row in lines.items()
        )
        write_file(self.root / f"training/calib/{name}.txt", "".join(text))

    def write_texts(self, texts: dict[str, str]) -> None:
        """Files by their path in the folder. One that a person has edited stays as it is."""
        digests, edited, due = self.manifest.digests, [], {}
        for name, text in texts.items():
            path, new = self.root / name, _digest(text.encode())
            present = _digest(path.read_bytes()) if path.is_file() else None
            if present not in (None, new, *digests.get(name, ())):
                edited.append(name)
            elif present != new:
                # Both, since a kill may leave either.
                digests[name], due[path] = [*filter(None, [present]), new], text
        self.save()
        for path, text in due.items():
            write_file(path, text)
        if edited:
            _log.warning(
                "%d edited files are kept, such as %s. Delete one to have it written again.",
                *(len(edited), self.root / edited[0]),
            )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
