"""Cached matcher outputs on whole frames, so that the later stages train without the matcher."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
import torch

from stereo3d_models.data.cache import SampleList
from stereo3d_models.data.photometric import degrade_pair
from stereo3d_models.data.sample import Array, Sample
from stereo3d_models.plume_rt.batches.crops import reduce_truth
from stereo3d_models.plume_rt.matcher import Matcher
from stereo3d_ros.geometry import Boxes, StereoRig
from stereo3d_ros.outputs.progress import progress


@dataclass(frozen=True)
class MatcherOutput:
    """The cached matcher output for one sample, beside the truth."""

    surface: Array  # (3, h, w) float16, as in `Match`
    disparity: Array  # (h, w) float32 measured truth; 0 is unknown
    rig: StereoRig
    boxes: Boxes
    unlabelled_areas: Array


def match_samples(
    matcher: Matcher, samples: SampleList, variants: int, real: bool
) -> Iterator[tuple[MatcherOutput, Array]]:
    """Match each labelled frame `variants` times, each time degraded and scaled anew.

    Each output comes with its (H, W) left image.
    """
    matcher.eval()
    with progress(range(len(samples) if variants else 0), "Matching") as bar:
        for index in bar:
            sample = samples[index]
            for variant in range(variants if sample.is_labelled else 0):
                rng = np.random.default_rng([index, variant])
                scale = rng.uniform(0.75, 1.1) if variant else 1.0
                yield _match(matcher, sample, scale, rng, real)


def _match(
    matcher: Matcher, sample: Sample, scale: float, rng: np.random.Generator, real: bool
) -> tuple[MatcherOutput, Array]:
    rig = sample.rig
    width = max(round(rig.width * scale / 32), 2) * 32
    # As the Detector does, give up the top rows of a wide picture.
    height = (
        max(
            round(rig.height * scale * (0.77 if rig.width > 3 * rig.height and real else 1) / 32), 2
        )
        * 32
    )
    top = round(rig.height * scale) - height
    matrix = np.array([[scale, 0, 0], [0, scale, -top]])

    def cut(image: Array, sampling: int, border: int) -> Array:
        return cv2.warpAffine(image, matrix, (width, height), flags=sampling, borderMode=border)

    pair = [
        cut(image, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE) for image in (sample.left, sample.right)
    ]
    if scale != 1 or not real:
        pair = degrade_pair(pair[0], pair[1], rng, real)
    device = matcher.sharpness.device
    with torch.no_grad():
        match = matcher(*(torch.from_numpy(image)[None, ..., None].to(device) for image in pair))
    measured = cut(sample.disparity * sample.measured, cv2.INTER_NEAREST, cv2.BORDER_CONSTANT)
    fx, fy, cx, cy = rig.fx * scale, rig.fy * scale, rig.cx * scale, rig.cy * scale - top
    output = MatcherOutput(
        match.surface[0].half().cpu().numpy(),
        reduce_truth(measured * np.float32(scale))[0],
        replace(rig, fx=fx, fy=fy, cx=cx, cy=cy, width=width, height=height),
        sample.boxes,
        sample.unlabelled_areas * scale - (0, top, 0, top),
    )
    return output, pair[0]
