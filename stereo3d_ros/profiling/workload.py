"""A few pairs held in memory as a camera driver would send them, so that no disk is timed."""

import itertools
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.channels import as_bgr, as_grey
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.pictures import image
from stereo3d_ros.sources.frame import StereoFrame

COMPRESSED = ("jpeg", "png")


@dataclass(frozen=True, eq=False)
class Workload:
    rig: StereoRig
    encoding: str  # bgr8, mono8, jpeg or png
    pairs: list[tuple[Fields, Fields]]  # sensor_msgs/Image or CompressedImage, with no header
    poses: list[Floats | None]
    read_seconds: float  # the input's median time to give a pair

    @property
    def compressed(self) -> bool:
        return self.encoding in COMPRESSED

    def order(self) -> Iterator[int]:
        """Indices back and forth for ever, so that the tracker never sees a cut."""
        forth = list(range(len(self.pairs)))
        return itertools.cycle(forth + forth[-2:0:-1])


def hold(frames: Iterable[StereoFrame], encoding: str | None = None) -> Workload:
    """Keep the frames that share the first one's rig. `encoding` defaults to the images' own."""
    kept: list[StereoFrame] = []
    seconds, start = [], time.perf_counter()
    for frame in frames:
        seconds.append(time.perf_counter() - start)
        if not kept or frame.rig == kept[0].rig:
            kept.append(frame)
        start = time.perf_counter()
    if not kept:
        raise Stereo3DError("The input has no stereo pairs to profile.")
    encoding = encoding or ("mono8" if kept[0].left.ndim == 2 else "bgr8")
    pairs = [(_encode(each.left, encoding), _encode(each.right, encoding)) for each in kept]
    poses = [each.fixed_from_optical for each in kept]
    return Workload(kept[0].rig, encoding, pairs, poses, float(np.median(seconds)))


def _encode(pixels: NDArray[np.uint8], encoding: str) -> Fields:
    if encoding in COMPRESSED:
        return {"format": encoding, "data": cv2.imencode(f".{encoding}", pixels)[1].ravel()}
    pixels = as_grey(pixels) if encoding == "mono8" else as_bgr(pixels)
    return image({}, pixels) | {"is_bigendian": 0, "data": pixels.ravel()}
