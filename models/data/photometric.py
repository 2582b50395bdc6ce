"""Photometric augmentation, which differs between the two cameras."""

import cv2
import numpy as np

from stereo3d_models.data.sample import Array

_LEVELS = np.arange(256, dtype=np.float32) / 255


def degrade_pair(left: Array, right: Array, rng: np.random.Generator, real: bool) -> list[Array]:
    """Random exposure, blur, noise and JPEG on uint8 grey images. Real ones have some already."""
    gain = rng.uniform(0.15, 0.6) if rng.random() < 0.2 else rng.lognormal(0.1, 0.3)
    gamma = rng.lognormal(0.0 if real else 0.2, 0.25)
    blur = rng.uniform(0.3, 1.1) if rng.random() < (0.2 if real else 0.8) else 0.0
    noise = rng.exponential(0.7 if real else 1.4)
    quality = int(rng.integers(50, 96)) if rng.random() < (0.1 if real else 0.3) else None
    mismatch = 0.15 if rng.random() < 0.25 else 0.04
    pair = []
    for image in (left, right):
        curve = _LEVELS ** (gamma * rng.lognormal(0, mismatch / 2)) * 255
        light = cv2.LUT(image, (curve * gain * rng.lognormal(0, mismatch)).astype(np.float32))
        if blur:
            light = cv2.GaussianBlur(light, (5, 5), blur * rng.lognormal(0, mismatch * 1.5))
        grain = rng.random(image.shape, np.float32) - 0.5
        light += grain * np.float32(3.5 * min(noise, 6.0))
        image = cv2.convertScaleAbs(np.maximum(light, 0))
        if quality is not None:
            stored = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
            image = np.asarray(cv2.imdecode(stored, cv2.IMREAD_GRAYSCALE))
        pair.append(image)
    return pair
