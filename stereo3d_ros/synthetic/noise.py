"""Seamless grey textures with mean 0 and deviation 1."""

from __future__ import annotations

import cv2
import numpy as np

from .world import Rng


def standardised(image: np.ndarray) -> np.ndarray:
    return ((image - image.mean()) / (image.std() + 1e-9)).astype(np.float32)


def fractal(rng: Rng, size: int, slope: float, stretch: float = 1.0) -> np.ndarray:
    """Noise whose amplitude falls as frequency ** -slope; stretch draws it out into streaks."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None] * stretch, np.fft.rfftfreq(size))
    spectrum = np.fft.rfft2(rng.standard_normal((size, size)))
    return standardised(np.fft.irfft2(spectrum / (frequency + 2 / size) ** slope))


def leaves(rng: Rng, size: int, smallest: float, largest: float, count: int) -> np.ndarray:
    """Overlapping ellipses and rectangles of all sizes, which have natural images' edges."""
    image = np.full((2 * size, 2 * size), 0, np.uint8)
    radii = np.sort(1 / rng.uniform(1 / largest, 1 / smallest, count))[::-1]
    square = rng.random() < 0.4
    for radius, (x, y, grey, aspect, angle) in zip(radii, rng.random((count, 5)), strict=True):
        u, v = int((x + 0.5) * size), int((y + 0.5) * size)
        a, b, shade = int(radius), int(radius * (0.3 + 0.7 * aspect)), (int(1 + 254 * grey),)
        if square:
            cv2.rectangle(image, (u - a, v - b), (u + a, v + b), shade, -1)
        else:
            cv2.ellipse(image, (u, v), (a, b), angle * 180, 0, 360, shade, -1)
    wrapped = image.reshape(2, size, 2, size).max(axis=(0, 2))
    return standardised(np.where(wrapped == 0, 110, wrapped))


def cracks(rng: Rng, size: int) -> np.ndarray:
    """Fine gravel with thin dark seams and a few patches."""
    seams = np.exp(-np.square(fractal(rng, size, 2.2) * 25)) * (fractal(rng, size, 2.0) > 0.3)
    return standardised(fractal(rng, size, 0.7) - 3 * seams + (fractal(rng, size, 2.5) > 1))
