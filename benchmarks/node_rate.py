"""Whether the node holds 60 pairs/s at 1242x375 when the network takes no time.

The network's outputs are recorded first. Every topic but the debug image is subscribed.
`--calibrating 0` turns self-calibration off.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import live
from targets import show

from stereo3d_ros import Detector
from stereo3d_ros.messages import TOPICS

SUBSCRIBED = [name for name in TOPICS if name != "~/debug_image" and not TOPICS[name].dense]
STAGES = ("decode", "inference", "tracking", "messages", "latency")


def main() -> int:
    args = live.start(__doc__, rate=60.0, seconds=10.0, frames=20, calibrating=1)
    frames = live.val_frames(args.data, args.frames)
    with tempfile.TemporaryDirectory() as folder, Detector() as detector:
        rig = detector(frames[0].left, frames[0].right, frames[0].rig).rig
        pairs = [(frame.left, frame.right, rig) for frame in frames]
        scenes = live.recorded_node.record(Path(folder), detector, pairs)
        if any(scene.blind for scene in scenes):
            sys.exit("The model sees nothing in these frames, which would leave the node idle.")
        boxes = sum(len(scene.boxes) for scene in scenes) / len(scenes)
        voxels = sum(len(scene.occupancy.points()) for scene in scenes) / len(scenes)
        print(f"{rig.width}x{rig.height} bgr8, {boxes:.1f} boxes and {voxels:.0f} voxels a pair")
        mounting = {f"camera_{name}": value for name, value in vars(rig.mounting).items()}
        with live.Robot(
            mounting | {"self_calibration": bool(args.calibrating)}, recorded=folder
        ) as robot:
            return measure(robot, frames, args.rate, args.seconds)


def measure(robot: live.Robot, frames: list, rate: float, seconds: float) -> int:
    counts: Counter[str] = Counter()
    for name in SUBSCRIBED:
        robot.tap(name, lambda _, name=name: counts.update([name]), raw=True)
    camera = live.Camera(robot.ready(), frames)
    camera.stream(rate, 2, robot.collect)
    robot.spin(0.5)
    counts.clear()

    cpu, own_cpu = live.cpu_seconds(robot.process.pid), time.process_time()
    sent, took = camera.stream(rate, seconds, robot.collect)
    own_cpu = time.process_time() - own_cpu
    values = robot.diagnosis()[2]
    robot.spin(0.5)
    cpu = live.cpu_seconds(robot.process.pid) - cpu

    served = min(counts[name] for name in SUBSCRIBED if not TOPICS[name].throttled)
    print("Median ms:", ", ".join(f"{stage} {values[f'{stage}_ms']}" for stage in STAGES))
    print(f"The node's CPU time: {1000 * cpu / max(served, 1):.1f} ms a pair served")
    print(f"The sender's and subscribers': {1000 * own_cpu / sent:.1f} ms a pair sent")
    print(f"{served} of {sent} pairs, and {counts['~/occupancy_markers']} occupancy markers")
    # The sender's last sleep may overshoot, so the rate is judged to the nearest pair a second.
    met = round(served / took) >= rate
    return not show("Pairs a second on every topic", f"{served / took:.1f}", f"{rate:g}", met)


if __name__ == "__main__":
    sys.exit(main())
