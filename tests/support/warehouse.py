"""Short warehouse bags with a 2D detector's topic, and the folder that `label` makes of them."""

import functools
from dataclasses import replace

import numpy as np
from scipy.ndimage import find_objects

from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.messages.type_names import BOXES_2D_TYPE
from stereo3d_ros.outputs.bag_writer import BagWriter, Message
from stereo3d_ros.outputs.drive_messages import drive_messages
from stereo3d_ros.sources.frame import absent
from stereo3d_ros.sources.generated_drive import stereo_frame
from stereo3d_ros.synthetic.warehouse import warehouse_run
from support.lifting import detections_2d

RIG = StereoRig(220, 220, 143.5, 79.5, 0.25, 288, 160, mounting=Mounting(0.9, 0.12))
NAMES = {"Pallet": "wooden pallet", "Forklift": "forklift", "Pedestrian": "person"}


@functools.cache
def scenes():
    return list(warehouse_run(3, 4, 10.0, RIG))


def outlines(scene):
    """Of the objects that mostly show: their 2D boxes, and their 3D ones."""
    spans = find_objects(scene.instances + 1, len(scene.boxes))
    boxes = np.array([(x.start, y.start, x.stop, y.stop) for y, x in spans]) - 0.5
    return boxes[scene.visibility > 0.5], scene.boxes[scene.visibility > 0.5]


def write_bag(path, seen=(0, 1, 2, 3), names=NAMES, frame_id="", later_ns=0):
    """The frames in `seen` get their 2D boxes, two frames late."""
    timed = []
    for number, scene in enumerate(scenes()):
        frame = replace(stereo_frame(scene, str(number)), read_truth=absent, read_lidar=absent)
        frame = replace(frame, stamp_ns=frame.stamp_ns + later_ns)
        timed += [(frame.stamp_ns, each) for each in drive_messages(frame, first=not number)]
        if number in seen:
            boxes, truth = outlines(scene)
            fields = detections_2d(
                frame.stamp_ns, boxes, [names[n] for n in truth.labels], frame_id, 0.9
            )
            message = Message("/detections_2d", BOXES_2D_TYPE, fields)
            timed.append((frame.stamp_ns + 210_000_000, message))
    bag = BagWriter(path)
    for stamp_ns, message in sorted(timed, key=lambda each: each[0]):
        bag.write(message, stamp_ns)
    bag.close()
    return path


def label(*arguments):
    return main(["label", *map(str, arguments), "--backend=cpu", "--threads=1"])
