"""Replay: equal boxes from each kind of bag, time and memory by length, and what it adds."""

import argparse
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import real_data
from targets import show

from stereo3d_ros import Detector
from stereo3d_ros.outputs.bag_writer import BagWriter
from stereo3d_ros.outputs.convert import convert
from stereo3d_ros.outputs.drive_messages import drive_messages
from stereo3d_ros.outputs.replay import replay
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources import open_source

KINDS = ("val.mcap", "val.db3", "val.bag")
LAPS = 10
LAP_NS = 10**10
OVERHEAD_TARGET = 0.15
MEMORY_TARGET = 1.1
TIME_TARGET = 1.2 * LAPS


def write_laps(path: Path, drive: dict, laps: int) -> Path:
    """The drive again and again, as a camera and its odometry would have recorded it."""
    bag = BagWriter(path)
    with open_source(**drive) as source:
        for lap in range(laps):
            for frame in source:
                frame = replace(frame, stamp_ns=frame.stamp_ns + lap * LAP_NS)
                for message in drive_messages(frame, first=False):
                    if message.topic.startswith(("/left", "/right", "/tf")):
                        bag.write(message, frame.stamp_ns)
    bag.close()
    return path


def run_alone(bag: Path, out: Path, backend: str) -> tuple[float, float]:
    """The replay's seconds and the process's peak megabytes."""
    command = [sys.executable, "-m", "stereo3d_ros", "run", bag, "--out", out, "--overwrite"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen([*command, "--backend", backend], **quiet)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"stereo3d run {bag} failed")
    return read_results(out).info.seconds, usage.ru_maxrss / 1024


def replayed(detector: Detector, out: Path, **source: object) -> float:
    """Seconds a frame, from opening the input until the last file is closed."""
    start = time.perf_counter()
    with open_source(truth=False, **source) as frames:
        info = replay(frames, detector, out, overwrite=True)
    return (time.perf_counter() - start) / info.frames


def detected(detector: Detector, frames: list) -> float:
    """Seconds a frame for the Detector alone, on images that are in memory."""
    start = time.perf_counter()
    for frame in frames:
        detector(frame.left, frame.right, frame.rig)
    return (time.perf_counter() - start) / len(frames)


def scaling(scratch: Path, drive: dict, backend: str) -> bool:
    bags = [write_laps(scratch / f"laps{laps}.mcap", drive, laps) for laps in (1, LAPS)]
    (short, small), (long, large) = (run_alone(bag, scratch / "out", backend) for bag in bags)
    print(f"A bag {LAPS} times as long:")
    rows = [
        (f"time, {long:.1f} s / {short:.2f} s", long / short, TIME_TARGET),
        (f"memory, {large:.0f} MB / {small:.0f} MB", large / small, MEMORY_TARGET),
    ]
    met = [show(name, f"{ratio:.2f}", f"< {most:g}", ratio < most) for name, ratio, most in rows]
    return all(met)


def equality(scratch: Path, drive: dict, detector: Detector) -> bool:
    def boxes(**source: object) -> list:
        detector.reset()
        replayed(detector, scratch / "out", **source)
        return [(record.name, record.boxes) for record in read_results(scratch / "out")]

    expected, equal = boxes(**drive), True
    print(f"The folder's {sum(len(b) for _, b in expected)} boxes in {len(expected)} frames:")
    for name in KINDS:
        for compress in (True, False):
            with open_source(**drive) as source:
                convert(source, scratch / name, compress=compress, overwrite=True)
            equal &= (same := boxes(path=scratch / name) == expected)
            print(f"  {name}{', compressed' * compress}: {'the same' if same else 'DIFFERENT'}")
    return equal


def overhead(scratch: Path, drive: dict, detector: Detector, turns: int) -> bool:
    with open_source(**drive) as source:
        frames = list(source)
    inputs = {"long MCAP bag": {"path": scratch / f"laps{LAPS}.mcap"}}
    inputs |= {name: {"path": scratch / name} for name in KINDS} | {"JPEG folder": drive}
    print(f"Time added to the Detector's own on {detector.backend.name}, median of {turns} turns")
    print(f"(target: under {OVERHEAD_TARGET:.0%} for the long bag):")
    added = {}
    for name, source in inputs.items():
        pairs = [
            (detected(detector, frames), replayed(detector, scratch / "out", **source))
            for _ in range(turns)
        ]
        added[name] = statistics.median(whole / own for own, whole in pairs) - 1
        own = statistics.median(own for own, _ in pairs)
        show(f"{name}, on {own * 1e3:.1f} ms", f"{added[name]:+.1%}")
    return added["long MCAP bag"] < OVERHEAD_TARGET


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    real_data.add_option(parser)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--frames", type=int, help="of the val drive (default: all 51)")
    parser.add_argument("--turns", type=int, default=3)
    args = parser.parse_args()
    logging.disable(logging.INFO)
    drive = {"path": args.data / "kitti", "split": "val", "frames": args.frames}

    with tempfile.TemporaryDirectory() as folder:  # about 2 GB
        # First, since a child's peak memory starts from what its parent holds.
        met = [scaling(Path(folder), drive, args.backend)]
        with Detector(backend=args.backend) as detector:
            met.append(equality(Path(folder), drive, detector))
            met.append(overhead(Path(folder), drive, detector, args.turns))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
