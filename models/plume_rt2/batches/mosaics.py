"""Photographs, cut and laid side by side, to show the image head real people."""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from stereo3d_models.data.sample import Array
from stereo3d_ros.synthetic.photos import Photo, Photos
from stereo3d_ros.synthetic.world import log_uniform

_TILES = 3
_MAX_BOXES = 32
_LEAST_HEIGHT = 22  # px


class Mosaics(NamedTuple):
    """B pictures."""

    images: Tensor  # (B, 1, H, W) uint8
    # (B, N, 5) left, top, right, bottom; and 1 for a person, or 0 for an area that is not judged
    boxes: Tensor


def mosaics(photos: Photos, count: int, size: tuple[int, int], rng: np.random.Generator) -> Mosaics:
    width, height = size
    images = np.zeros((count, 1, height, width), np.uint8)
    boxes = np.zeros((count, _MAX_BOXES, 5), np.float32)
    for image, rows in zip(images[:, 0], boxes, strict=True):
        seams = (np.arange(1, _TILES) + rng.uniform(-0.3, 0.3, _TILES - 1)) * width / _TILES
        edges, found = [0, *seams.astype(int), width], []
        for left, right in pairwise(edges):
            photo = photos.photos[rng.integers(len(photos.photos))]
            image[:, left:right], some = _tile(photo, (right - left, height), rng)
            found.append(some + np.array([left, 0, left, 0, 0]))
        listed = np.vstack(found)
        listed = listed[np.argsort(listed[:, 1] - listed[:, 3])][:_MAX_BOXES]
        rows[: len(listed)] = listed
    return Mosaics(torch.from_numpy(images), torch.from_numpy(boxes))


def _tile(photo: Photo, size: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array]:
    """Mostly around somebody, brought to a size that people have before a robot."""
    scale, centre = log_uniform(rng, 0.5, 1.6), rng.uniform(0.2, 0.8, 2) * photo.grey.shape[::-1]
    if len(photo.people) and rng.random() < 0.75:
        heights = photo.people[:, 3] - photo.people[:, 1] + 1
        index = rng.choice(len(heights), p=np.sqrt(heights) / np.sqrt(heights).sum())
        scale = float(np.clip(log_uniform(rng, 36, 330) / heights[index], 0.4, 2.2))
        centre = (
            photo.people[index].reshape(2, 2).mean(0) + rng.uniform(-0.4, 0.4, 2) * size / scale
        )
    grey = photo.grey
    reach = np.minimum(0.4 * np.array(size) / scale, np.array(grey.shape[::-1]) / 2)
    centre = np.clip(centre, reach, grey.shape[::-1] - reach)
    if scale < 0.8:
        grey = cv2.GaussianBlur(grey, (0, 0), 0.35 / scale)
    across = scale * rng.uniform(0.85, 1.15) * rng.choice([-1, 1])
    turn = rng.normal(0, 0.05)
    linear = np.array([[across, -turn * scale], [turn * across, scale]])
    matrix = np.c_[linear, np.divide(size, 2) - linear @ centre]
    tile = cv2.warpAffine(grey, matrix, size, borderValue=(rng.uniform(0, 255),))
    tile = cv2.LUT(tile, (255 * np.linspace(0, 1, 256) ** rng.lognormal(0, 0.3)).astype(np.uint8))

    boxes = np.vstack([photo.people, photo.crowds]).reshape(-1, 2, 2)
    middles, halves = boxes.mean(1) @ linear.T + matrix[:, 2], np.ptp(boxes, axis=1) / 2
    halves = halves * (abs(across), scale)
    low, high = (np.clip(corner, 0, size) for corner in (middles - halves, middles + halves))
    shown = (high - low).prod(1) / (4 * halves.prod(1) + 1e-6)
    is_person = (np.arange(len(boxes)) < len(photo.people)) & (shown > 0.35)
    is_person &= (high - low)[:, 1] >= _LEAST_HEIGHT
    return tile, np.c_[low, high, is_person][shown > 0]
