"""A label folder: KITTI's object layout, and label.json, which says how it was made."""

import hashlib
import logging
from itertools import permutations
from pathlib import Path
from typing import Any, Literal

import cv2
import numpy as np
from pydantic import BaseModel

from stereo3d_models.data.sample import Array
from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.sources import StereoFrame
from stereo3d_ros.sources.kitti import read_split
from stereo3d_ros.text import read_stored

MANIFEST, CONFIG, PAGE = "label.json", "train.yaml", "labels.html"
FORMAT, VERSION = "stereo3d-labels", 1
_INDEX_DIGITS = 7
_log = logging.getLogger(__name__)


class LabelledRecording(BaseModel):
    """One input. Its frames' names begin with its number."""

    number: int
    input: str
    settings: dict[str, Any]  # all that decides what is seen in it
    split: Literal["train", "val"] = "train"
    boxes_from: str | None = None  # the 2D detector or the topic; None for pairs alone
    read: int = 0  # of the input's pairs, once it has been read to the end
    written: int = 0  # of those
    left_out: dict[str, int] = {}
    fingerprint: str = ""  # by which a copy of it is known

    def frame_name(self, index: int) -> str:
        return f"{self.number:03d}{index:0{_INDEX_DIGITS}d}"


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

    def identify(self, recording: LabelledRecording, first: StereoFrame, length: int) -> None:
        """Refuse a recording that the folder has by another path: it might be in train and val."""
        recording.fingerprint = _digest(
            f"{first.stamp_ns} {length}".encode() + first.left.tobytes()
        )
        for each in self.manifest.recordings:
            if each is not recording and each.fingerprint == recording.fingerprint:
                raise Stereo3DError(
                    f"{recording.input} is the same recording as {each.input}, which "
                    f"{self.root} has. Give it once, by that path."
                )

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
        for kept, other in permutations(("ImageSets/train.txt", "ImageSets/val.txt")):
            if kept in edited and self.root / other in due:
                self._refuse_overlap(self.root / kept, texts[other].split())
        self.save()
        for path, text in due.items():
            write_file(path, text)
        if edited:
            _log.warning(
                "%d edited files are kept, such as %s. Delete one to have it written again.",
                *(len(edited), self.root / edited[0]),
            )

    def _refuse_overlap(self, edited: Path, other: list[str]) -> None:
        try:
            listed = {name[:-_INDEX_DIGITS] for name in read_split(edited)}
        except Stereo3DError:  # it was emptied
            return
        if shared := listed & {name[:-_INDEX_DIGITS] for name in other}:
            raise Stereo3DError(
                f"{edited} was edited, and would put the recording whose frames begin with "
                f"{min(shared)} in both train and val. Take those frames off it, or delete it."
            )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
