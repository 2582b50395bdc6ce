"""The node with its network replaced by recorded outputs, which stands for a fast GPU.

Run it as `python recorded_node.py FOLDER --ros-args ...`. Files in FOLDER steer it: while
`building` exists it does not open, while `unopenable` exists opening raises, while `failing`
exists every run raises, while `hanging` exists no run returns, and while `grinding` exists the work
after the network stays in OpenCV. With `checksum` for FOLDER, the boxes betray any change in the
input.
"""

import itertools
import logging
import sys
import threading
import time
from pathlib import Path

import cv2
import numpy as np

from stereo3d_ros import Detector
from stereo3d_ros.model.spec import OUTPUT_NAMES, ModelSpec


def record(folder, detector, frames):
    """Run (left, right, rig) frames, and keep what the detector's back end answered."""
    answers, run = [], detector.backend.run
    detector.backend.run = lambda inputs: answers.append(run(inputs)) or answers[-1]
    scenes = [detector(*frame) for frame in frames]
    stacked = {name: np.stack([each[name] for each in answers]) for name in OUTPUT_NAMES}
    np.savez(folder / "outputs.npz", **stacked)
    (folder / "spec.json").write_text(detector.spec.to_json())
    return scenes


class RecordedBackend:
    name, device = "recorded", "no device"

    def __init__(self, folder):
        self.folder, self.owner = folder, threading.get_ident()
        timed = folder / "seconds"  # how long a run takes
        self.seconds = float(timed.read_text()) if timed.exists() else 0
        self.spec = ModelSpec.from_json((folder / "spec.json").read_text())
        stacked = dict(np.load(folder / "outputs.npz"))
        rows = zip(*stacked.values(), strict=True)
        self.answers = itertools.cycle([dict(zip(stacked, row, strict=True)) for row in rows])
        if (folder / "unopenable").exists():
            raise RuntimeError("the device is gone")
        if (folder / "building").exists():
            logging.getLogger("stereo3d_ros.backends.recorded").info("building the engine")
            self.wait_while("building")

    def run(self, inputs):
        assert threading.get_ident() == self.owner, "run on another thread"
        self.wait_while("hanging")
        if (self.folder / "failing").exists():
            raise RuntimeError("the device fell off the bus")
        if self.seconds:
            time.sleep(self.seconds)
        return next(self.answers)

    def close(self):
        if threading.get_ident() == self.owner:
            with (self.folder / "closed").open("a") as file:
                file.write("closed\n")

    def wait_while(self, name):
        while (self.folder / name).exists():
            time.sleep(0.02)


class SteeredDetector(Detector):
    def _finish(self, *arguments):
        while (flag := self.backend.folder / "grinding").exists():
            flag.write_text("begun")
            cv2.GaussianBlur(np.zeros((1000, 1000), np.float32), (0, 0), 4)
        return super()._finish(*arguments)


if __name__ == "__main__":
    from stereo3d_ros.ros.node.main import run_node

    def open_recorded(settings):
        if sys.argv[1] == "checksum":
            from support.recordings import checksum_detector

            return checksum_detector()
        return SteeredDetector(backend=RecordedBackend(Path(sys.argv[1])), voxel=settings.voxel)

    sys.exit(run_node(sys.argv[2:], open_recorded))
