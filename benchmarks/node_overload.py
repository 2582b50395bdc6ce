"""The age of the node's detections when pairs come three times as fast as it can serve them."""

import sys
import time

import live
import numpy as np
from targets import show

from stereo3d_ros.camera.pairing import stamp_of

OVERLOAD, LIMIT = 3, 2.5


def overload(
    camera: live.Camera, answers: list, servable: float, seconds: float
) -> tuple[int, float]:
    """Return how many pairs went out, and in how many seconds.

    The pace follows the best second so far, so that a slow start cannot make the load too mild.
    """
    sent, took = 0, 0.0
    while took < seconds:
        before = len(answers)
        count, lasted = camera.stream(OVERLOAD * servable, 1)
        servable = max(servable, (len(answers) - before) / lasted)
        sent, took = sent + count, took + lasted
    return sent, took


def main() -> int:
    args = live.start(__doc__, seconds=12.0, threads=0)
    ages: list[float] = []
    with live.Robot({"threads": args.threads}) as robot:
        robot.tap("~/detections", lambda each: ages.append((time.time_ns() - stamp_of(each)) / 1e6))
        camera = live.Camera(robot.ready(), live.val_frames(args.data, 10))
        for count in range(1, 31):
            camera.send()
            robot.wait(lambda count=count: len(ages) == count)
        unloaded = float(robot.fresh_values()["inference_ms"])

        ages.clear()
        robot.inbox.clear()
        sent, took = overload(camera, ages, 1000 / unloaded, args.seconds)
        reports = [message.status[0].values for message in robot.inbox["/diagnostics"]]
        times = [float(each.value) for row in reports for each in row if each.key == "inference_ms"]
    inference = float(np.median(times))

    print(f"Sent {sent / took:.1f} pairs/s and served {len(ages) / took:.1f}")
    print(f"Inference: {unloaded:.1f} ms one pair at a time, {inference:.1f} ms under this load")
    first, last = (np.median(part) for part in np.array_split(ages, 4)[::3])
    print(f"Median age: {first:.0f} ms in the first quarter, {last:.0f} ms in the last")
    median, p99, worst = np.percentile(ages, [50, 99, 100]) / inference
    print(f"Age in inference times: median {median:.2f}, 99th percentile {p99:.2f}")
    load = sent / len(ages)
    results = [
        show("Pairs sent for each served", f"{load:.1f}", f">= {OVERLOAD}", load >= OVERLOAD),
        show("Worst age in inference times", f"{worst:.2f}", f"< {LIMIT}", worst < LIMIT),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
