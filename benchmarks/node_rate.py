"""Whether the node holds 60 pairs/s at 1242x375 when the network takes no time.

The network's outputs are recorded first. Every released topic but the debug image is subscribed.
`--calibrating 0` turns self-calibration off.
"""

import sys
import tempfile
from pathlib import Path

import live
from targets import show


def main() -> int:
    args = live.start(__doc__, rate=60.0, seconds=10.0, frames=20, calibrating=1)
    with tempfile.TemporaryDirectory() as name:
        frames = live.recorded(live.val_frames(args.data, args.frames), folder := Path(name))
        stream = live.EVERY_TOPIC, args.rate, args.seconds
        served = live.serve(frames, folder, *stream, self_calibration=bool(args.calibrating))
    print(served)
    # The sender's last sleep may overshoot, so the rate is judged to the nearest pair a second.
    rate = round(served.pairs / served.seconds)
    return not show("Pairs a second on every topic", str(rate), f"{args.rate:g}", rate >= args.rate)


if __name__ == "__main__":
    sys.exit(main())
