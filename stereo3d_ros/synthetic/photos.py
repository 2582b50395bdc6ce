"""Photographs in COCO's format, as textures and cut-outs for generated scenes."""

from __future__ import annotations

import json
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import read_image, to_eight_bits
from stereo3d_ros.channels import as_grey
from stereo3d_ros.errors import Stereo3DError

from .atlas import GRAIN_SIZE
from .world import Rng, log_uniform

MAX_PHOTOS = 5000
MAX_SIDE = 640
"""Larger photographs are shrunk to it. All are kept in memory, at up to 0.4 MB each."""
_ANKLES, _SHOULDERS = (15, 16), (5, 6)  # of COCO's keypoints
_LEAST_HEIGHT = 56  # px of a cut-out


class Photo(NamedTuple):
    """Rectangles are left, top, right and bottom in pixels."""

    grey: np.ndarray  # (H, W) uint8
    people: np.ndarray  # (N, 4)
    crowds: np.ndarray  # (M, 4) people who have no boxes of their own


class Clipping(NamedTuple):
    """Something within its outline. Both are (h, w) float32, 0 to 1."""

    grey: np.ndarray
    alpha: np.ndarray


class Photos:
    """A folder with `instances.json` and `images/`, in which every person has a box."""

    def __init__(self, folder: Path) -> None:
        self.photos: list[Photo] = []
        self.people: list[Clipping] = []  # whole and upright
        self.objects: list[Clipping] = []
        self._torsos: list[np.ndarray] = []
        listing = folder / "instances.json"
        try:
            self._read(json.loads(listing.read_bytes()), folder / "images")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Stereo3DError(
                f"{listing} cannot be read as COCO's annotations ({type(error).__name__}: {error})."
                " Give a folder that holds instances.json and images/."
            ) from error
        if not 0 < len(self.photos) <= MAX_PHOTOS:
            raise Stereo3DError(f"{listing} must list 1 to {MAX_PHOTOS} photographs.")

    def _read(self, listing: dict[str, Any], images: Path) -> None:
        person = {each["id"] for each in listing["categories"] if each["name"].lower() == "person"}
        notes = defaultdict(list)
        for note in listing["annotations"]:
            notes[note["image_id"]].append(note)
        for entry in listing["images"][: MAX_PHOTOS + 1]:
            grey = as_grey(to_eight_bits(read_image(images / entry["file_name"]))[0])
            scale = min(1.0, MAX_SIDE / max(grey.shape))
            grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            people, crowds = list[np.ndarray](), list[np.ndarray]()
            for note in notes[entry["id"]]:
                x, y, width, height = note["bbox"]
                box = np.array([x, y, x + width, y + height]) * scale
                if is_person := note["category_id"] in person:
                    (crowds if note.get("iscrowd") else people).append(box)
                if not note.get("iscrowd"):
                    self._cut(grey, note, box, scale, is_person)
            self.photos.append(Photo(grey, *(np.reshape(b, (-1, 4)) for b in (people, crowds))))

    def _cut(
        self, grey: np.ndarray, note: dict[str, Any], box: np.ndarray, scale: float, is_person: bool
    ) -> None:
        left, top, right, bottom = np.rint(box).clip(min=0).astype(int).tolist()
        piece = grey[top:bottom, left:right]
        height, width = piece.shape
        if height < _LEAST_HEIGHT or width < 12:
            return
        if is_person and width > 30:
            self._torsos.append(piece[height // 4 : -height // 4, width // 4 : -width // 4])
        polygons = note.get("segmentation")
        is_inside = min(left, top, grey.shape[1] - right, len(grey) - bottom) > 1
        if not (is_inside and isinstance(polygons, list) and len(polygons) == 1):
            return
        alpha = np.zeros(piece.shape, np.uint8)
        outline = np.reshape(polygons[0], (-1, 2)) * scale - (left + 0.5, top + 0.5)
        cv2.fillPoly(alpha, [np.rint(outline * 16).astype(np.int32)], (255,), cv2.LINE_AA, 4)
        cutout = Clipping(piece / np.float32(255), alpha / np.float32(255))
        if not is_person:
            self.objects += [cutout] * (height > 0.7 * width)
        elif _is_whole(note, height / width, float(cutout.alpha.mean())):
            self.people.append(cutout)

    def texture(self, rng: Rng) -> np.ndarray:
        """A grain: a uint8 square of some photograph, with mean 128 and no person in it."""
        for _ in range(100):
            grey, people, crowds = self.photos[int(rng.integers(len(self.photos)))]
            side = int(min(grey.shape) * log_uniform(rng, 0.3, 1))
            top, left = (int(rng.integers(length - side + 1)) for length in grey.shape)
            boxes = np.vstack([people, crowds])
            shared = np.minimum(boxes[:, 2:], (left + side, top + side))
            shared = (shared - np.maximum(boxes[:, :2], (left, top))).clip(min=0).prod(1)
            square = grey[top : top + side, left : left + side]
            if (shared <= 0.05 * (boxes[:, 2:] - boxes[:, :2]).prod(1)).all():
                break
        else:  # all are full of people, who at least should not stand upright
            square = square[::-1]
        sampling = cv2.INTER_AREA if side > GRAIN_SIZE else cv2.INTER_CUBIC
        tile = cv2.resize(square, (GRAIN_SIZE, GRAIN_SIZE), interpolation=sampling)
        gain = rng.uniform(42, 70) / (tile.std() + 12)
        return np.clip(128 + (tile - tile.mean()) * gain, 0, 255).astype(np.uint8)

    def cloth(self, rng: Rng) -> np.ndarray:
        """A uint8 piece of what somebody wears."""
        if not self._torsos:
            return self.texture(rng)
        return self._torsos[int(rng.integers(len(self._torsos)))]


def _is_whole(note: dict[str, Any], aspect: float, fill: float) -> bool:
    """Whether a person shows from head to foot, so that the outline's height is theirs."""
    if note.get("num_keypoints"):
        is_seen = np.array(note["keypoints"][2::3]) == 2
        return bool(
            aspect > 1.5 and is_seen[list(_ANKLES)].any() and is_seen[list(_SHOULDERS)].any()
        )
    return 2.2 < aspect < 4.6 and fill > 0.45
