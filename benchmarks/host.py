"""The host's time around the network, as a share of SGBM's CPU time for a 1242x375 pair.

The network's outputs are recorded first, and played back in its place. The frames are KITTI's;
those of 1280x720 are their middle, enlarged. OpenCV has one thread throughout.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import live
import numpy as np
from accuracy import Targets

from stereo3d_ros import Detector
from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.ros.node.process import tune_process

FOR_DRIVING = ["~/detections", "~/scan"]
HD, ENGINE_SECONDS, FAST_RATE = (1280, 720), 0.008, 100


def in_hd(frame):
    rig = frame.rig
    width = round(rig.height * HD[0] / HD[1])
    first, across, down = (rig.width - width) // 2, HD[0] / width, HD[1] / rig.height
    left, right = (
        cv2.resize(image[:, first : first + width], HD, interpolation=cv2.INTER_CUBIC)
        for image in (frame.left, frame.right)
    )
    centre = {"cx": (rig.cx - first + 0.5) * across - 0.5, "cy": (rig.cy + 0.5) * down - 0.5}
    rig = replace(rig, fx=rig.fx * across, fy=rig.fy * down, width=HD[0], height=HD[1], **centre)
    return replace(frame, left=left, right=right, rig=rig)


def cpu_time(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


class Bench:
    """SGBM takes its turns between the measures, since a machine's speed wanders."""

    def __init__(self, args, folder: Path) -> None:
        self.args, self.table, self._sgbm = args, Targets(), Sgbm()
        self._frames, self._folder = live.val_frames(args.data, args.frames), folder

    def sgbm(self, count: int = 1) -> list[float]:
        pairs = ((frame.left, frame.right, frame.rig) for frame in self._frames[:count])
        return [cpu_time(self._sgbm.point_image, *pair)[1] for pair in pairs]

    def recorded(self, hd: bool = False) -> tuple[list, Path]:
        """The frames there and back with their mounting, and the folder of their outputs."""
        frames = [in_hd(frame) for frame in self._frames] if hd else self._frames
        folder = self._folder / ("hd" if hd else "kitti")
        return live.recorded(frames, folder), folder

    def ratio(self, name: str, seconds: float, sgbm: list[float], target: float) -> None:
        self.table.row(f"{name}, ms", 1000 * seconds)
        self.table.row("  SGBM, ms", 1000 * np.median(sgbm))
        self.table.row("  % of SGBM's", 100 * seconds / np.median(sgbm), "<=", 100 * target)


def detector(bench: Bench) -> None:
    frames, folder = bench.recorded(hd=True)
    rows, sgbm = [], []
    with Detector(backend=live.recorded_node.RecordedBackend(folder)) as played:
        for number, frame in enumerate(frames * 4):
            finish, images = cpu_time(played._begin, frame.left, frame.right, frame.rig, None)
            scene, looked = cpu_time(finish)
            space = scene.occupancy
            reads = space.points, space.obstacles, space.from_above
            rows.append([images, looked, *(cpu_time(read)[1] for read in reads)])
            sgbm += bench.sgbm() if number % len(frames) == 0 else []
    parts = np.mean(rows[len(frames) :], axis=0)
    bench.ratio("Detector around the network, 1280x720 colour", parts.sum(), sgbm, 0.03)
    names = "images and maps", "boxes and the second look", "points", "obstacles", "grid"
    for name, part in zip(names, parts, strict=True):
        bench.table.row(f"    {name}", 100 * part / np.median(sgbm))


def node(bench: Bench) -> None:
    _node(bench, "The node, 1242x375 bgr8, every released topic", live.EVERY_TOPIC, 0.06)


def jpeg(bench: Bench) -> None:
    _node(bench, "The node, 1280x720 JPEG, detections and scan", FOR_DRIVING, 0.12, codec="jpeg")


def _node(bench: Bench, name: str, topics: list[str], target: float, codec: str = "") -> None:
    frames, folder = bench.recorded(hd=bool(codec))
    sgbm = bench.sgbm(3)
    served = live.serve(frames, folder, topics, bench.args.rate, bench.args.seconds, codec)
    bench.ratio(name, served.cpu_seconds / served.pairs, sgbm + bench.sgbm(3), target)
    print(f"    {served}")


def rate(bench: Bench) -> None:
    frames, folder = bench.recorded()
    (folder / "seconds").write_text(str(ENGINE_SECONDS))
    served = live.serve(frames, folder, ["~/detections"], FAST_RATE, bench.args.seconds)
    (folder / "seconds").unlink()
    name = "Pairs a second with an engine of 8 ms, 1242x375 bgr8, detections"
    bench.table.row(name, round(served.pairs / served.seconds), ">=", FAST_RATE)
    print(f"    {served}")


PARTS = {part.__name__: part for part in (detector, node, jpeg, rate)}


def main() -> int:
    args = live.start(__doc__, only=",".join(PARTS), frames=20, rate=20.0, seconds=8.0, cache="")
    if unknown := set(args.only.split(",")) - PARTS.keys():
        sys.exit(f"--only takes {', '.join(PARTS)}, not {', '.join(unknown)}.")
    tune_process()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(args, Path(args.cache or folder))
        for name in args.only.split(","):
            PARTS[name](bench)
    return bool(bench.table.missed)


if __name__ == "__main__":
    sys.exit(main())
