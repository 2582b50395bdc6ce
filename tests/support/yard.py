"""A small known world for the node: a car, a pedestrian, and a wall behind them."""

import itertools

from stereo3d_ros import Detector
from stereo3d_ros.geometry import Mounting, StereoRig
from support import camera_messages, ideal
from support.recorded_node import record

RIG = StereoRig(300, 300, 239.5, 95.5, 0.5, 480, 192, mounting=Mounting(1.5, 0.05))
PEAKS = [[10, 2, 0.75, 4, 1.8, 1.5, 0, 0.9, 0], [7, -2, 0.85, 0.6, 0.6, 1.7, 1.0, 0.6, 1]]
BLOCKS = [((8, 12), (1.1, 2.9), (0, 1.5)), ((6.7, 7.3), (-2.3, -1.7), (0, 1.7))]
WALL = ((25, 26), (-40, 40), (0, 6))
PICTURES = camera_messages.shifted_pair(RIG)
IMAGES = [camera_messages.raw(picture) for picture in PICTURES]
INFOS = camera_messages.infos(RIG)
MOUNTED = {"camera_height": 1.5, "camera_pitch": 0.05}
_NOISE = itertools.count(1)


def fresh_images():
    """IMAGES but for one pixel each, as from a camera that has not frozen."""
    pictures, level = [each.copy() for each in PICTURES], next(_NOISE) % 256
    for picture in pictures:
        picture[0, 0] = level
    return [camera_messages.raw(each) for each in pictures]


def detector():
    backend = ideal.IdealBackend()
    backend.rig, backend.depth, backend.peaks = RIG, ideal.depth_of(RIG, [*BLOCKS, WALL]), PEAKS
    return Detector(backend=backend, score_threshold=0.3)


def recorded_in(folder):
    record(folder, detector(), [(*PICTURES, RIG)])
    return folder
