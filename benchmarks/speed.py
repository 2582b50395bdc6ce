"""Images to boxes and occupied points, against SGBM on the same frames.

The two take turns, frame by frame, on all the cores that the process may use. Each back end gets
a new process, so its peak memory is its own; that figure includes SGBM's and the image reader's.
"""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import accuracy
import numpy as np

from stereo3d_ros import Detector, Stereo3DError
from stereo3d_ros.backends.cpu_precision import cpu_flags
from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.sources import open_source

CPU_BACKENDS = ("cpu", "openvino")
TARGETS = (0.45, 0.33) if "avx512f" in cpu_flags() else (0.65, 0.45)  # any back end; the fastest
WARM_UP = 3
# Both libraries' workers spin for a while after a job, and would slow the other's turn.
REST = 0.02


def measure(args: argparse.Namespace, backend: str) -> dict:
    """Seconds for each frame after the warm-up, and the process's peak memory."""
    sgbm, rows = Sgbm(), []
    with (
        Detector(args.model, backend, precision=args.precision) as detector,
        open_source(args.data / "kitti", split="val") as source,
    ):
        for frame in itertools.islice(source, args.frames):
            # With no mounting, the time includes checking the ground now and then.
            pair = frame.left, frame.right, frame.rig.with_mounting(None)
            _, baseline = timed(sgbm.point_image, *pair)
            scene, ours = timed(detect, detector, *pair)
            if scene.blind:
                raise Stereo3DError(f"Frame {frame.name} is blind ({scene.blind}): no fair time.")
            _, extras = timed(navigate, scene, rest=0)
            rows.append((baseline, ours, ours - scene.timings["network"], extras))
        name = f"{detector.backend.name} {detector.backend.precision} ({detector.backend.device})"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 // 10**6
    return {"name": name, "seconds": np.array(rows[WARM_UP:]).T, "megabytes": peak}


def detect(detector, left, right, rig):
    scene = detector(left, right, rig)
    scene.occupancy.points()
    return scene


def navigate(scene):
    return scene.occupancy.obstacles(), scene.occupancy.from_above()


def timed(function, *arguments, rest=REST):
    time.sleep(rest)
    start = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - start


def main() -> int:
    parser = accuracy.parser(__doc__, reads_data=True)
    parser.set_defaults(backend=None)
    parser.add_argument("--frames", type=int, default=51)
    args = parser.parse_args()
    if args.frames <= WARM_UP:
        parser.error(f"--frames must be over {WARM_UP}, which are the warm-up")

    table, ratios = accuracy.Targets(), []
    for backend in [args.backend] if args.backend else CPU_BACKENDS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            result = pool.submit(measure, args, backend).result()
        baseline, ours, outside, extras = result["seconds"] * 1e3
        ratios.append(np.median(ours / baseline))
        print(f"{result['name']}, {len(baseline)} pairs")
        table.row("  images to boxes and occupied points, median ms", np.median(ours))
        table.row("  SGBM, median ms", np.median(baseline))
        table.row("  obstacles and the BEV as well, median ms more", np.median(extras))
        table.row("  time / SGBM's, median", ratios[-1], "<=", TARGETS[0])
        table.row(
            "  outside the network, mean % of SGBM's", 100 * outside.sum() / baseline.sum(), "<=", 5
        )
        table.row("  peak memory, MB", result["megabytes"], "<", 600)
    if not args.backend:
        table.row("The fastest CPU back end's time / SGBM's", min(ratios), "<=", TARGETS[1])
    return bool(table.missed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Stereo3DError as error:
        sys.exit(str(error))
