"""A sample at the scale at which the Detector would give its camera to the network."""

from dataclasses import replace

import cv2
import numpy as np

from stereo3d_models.data.sample import Array, Sample
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.perception.preprocessor import Preprocessor


def shrunk(sample: Sample, spec: ModelSpec) -> Sample:
    """Of an `aligned` sample. It keeps all of its rows."""
    rig, scale = sample.rig, Preprocessor(sample.rig, spec).scale
    if scale == 1:
        return sample
    size = round(rig.width * scale), round(rig.height * scale)
    factors = np.divide(size, (rig.width, rig.height))

    def picked(values: Array) -> Array:
        rows, columns = (((np.arange(size[k]) + 0.5) / factors[k]).astype(int) for k in (1, 0))
        return values[np.ix_(rows, columns)]

    fx, fy = (factors * (rig.fx, rig.fy)).tolist()
    cx, cy = (factors * (rig.cx + 0.5, rig.cy + 0.5) - 0.5).tolist()
    return replace(
        sample,
        left=cv2.resize(sample.left, size, interpolation=cv2.INTER_AREA),
        right=cv2.resize(sample.right, size, interpolation=cv2.INTER_AREA),
        rig=replace(rig, fx=fx, fy=fy, cx=cx, cy=cy, width=size[0], height=size[1]),
        disparity=picked(sample.disparity) * np.float32(factors[0]),
        measured=picked(sample.measured),
        instances=picked(sample.instances),
        unlabelled_areas=(sample.unlabelled_areas + 0.5) * np.tile(factors, 2) - 0.5,
    )
