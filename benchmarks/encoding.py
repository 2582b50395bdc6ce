"""CPU time to encode one pair's messages: our CDR writer against rosbags' and rclpy's own."""

import time
from collections.abc import Callable

import live
from rclpy.serialization import serialize_message

from stereo3d_ros import Detector
from stereo3d_ros.messages import TOPICS, MessageContext
from stereo3d_ros.messages.cdr import Fields, serialize
from stereo3d_ros.messages.types import typestore
from stereo3d_ros.perception.step import PerceptionStep
from support.message_objects import to_rclpy, to_rosbags

ENCODERS: dict[str, Callable[[str, Fields], object]] = {
    "ours": serialize,
    "rosbags": lambda kind, fields: bytes(
        typestore().serialize_cdr(to_rosbags(typestore(), kind, fields), kind)
    ),
    "rclpy": lambda kind, fields: serialize_message(to_rclpy(kind, fields)),
}


def main() -> None:
    args = live.start(__doc__, frames=6, rounds=10)
    messages = []
    with Detector() as detector:
        step = PerceptionStep(detector)
        for frame in live.val_frames(args.data, args.frames):
            context = MessageContext(step(frame))
            usual = [each for each in TOPICS.values() if not (each.throttled or each.dense)]
            messages += [(each.type, each.build(context)) for each in usual]
    for name, encode in ENCODERS.items():
        times = []
        for _ in range(args.rounds):
            start = time.thread_time()
            for kind, fields in messages:
                encode(kind, fields)
            times.append((time.thread_time() - start) / args.frames)
        print(f"{name:<8}{1000 * min(times):6.2f} ms a pair")


if __name__ == "__main__":
    main()
