"""60 short generated bags, three of them broken: equal scores through kills, and the scaling.

Run it through .ci/ros/isolated.sh, which keeps the Ray cluster to itself.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from targets import show

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import fleet, recordings, runs

GOOD, FRAMES, TIMES = 57, 10, 10
SPEED_TARGET, TIME_TARGET, MEMORY_TARGET = 1.7, 11, 1.1
PARTS = ("speed", "jobs", "kills", "ray", "scale", "length")


def run_command(bags: Path, out: Path, *flags: object) -> list[str]:
    options = "--out", out, "--save", "labels,occupancy", "--threads", 1, "--backend", "cpu"
    return [*fleet.STEREO3D, "run", *map(str, (bags, *options, *flags))]


def measured(command: list[str], code: int) -> tuple[float, float]:
    """Seconds from start to exit, and the peak megabytes of its largest process."""
    # A child's peak starts from its parent's, so a small process stands in between.
    script = (
        "import resource, subprocess, sys;"
        "code = subprocess.call(sys.argv[1:], stdout=-3, stderr=-3);"
        "print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    ended, peak = map(
        int, subprocess.check_output([sys.executable, "-c", script, *command]).split()
    )
    if ended != code:
        sys.exit(f"{' '.join(command)} ended with {ended}, not {code}")
    return time.perf_counter() - start, peak / 1024


@functools.cache
def scores(out: Path) -> tuple:
    command = [*fleet.STEREO3D, "eval", str(out), "--json"]
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    return fleet.without_timings(json.loads(printed))


def same_as_one_job(name: str, bags: Path, out: Path) -> bool:
    one = out.with_name("jobs-1")
    if not one.exists():
        measured(run_command(bags, one, "--jobs", 1), code=1)
    frames, ours = fleet.frames_in(out), scores(out)
    each_once = sum(len(names) == len(set(names)) == FRAMES for names in frames.values())
    is_same = ours == scores(one) and frames == fleet.frames_in(one)
    figures, *_, failed = ours
    ap = figures["ap40"]["Car"]["bev"]["0.5"]["moderate"]
    print(f"{name}: {figures['frames']} frames, car BEV AP {ap:.4f}, failed: {', '.join(failed)}")
    met = [
        show("recordings with every frame once", str(each_once), str(GOOD), each_once == GOOD),
        show("pooled scores, against --jobs 1", "same" if is_same else "other", "same", is_same),
    ]
    return all(met) and failed == fleet.BROKEN


def speed(bags: Path, scratch: Path) -> bool:
    seconds = []
    for n in (1, 2):
        before = os.times()
        seconds.append(measured(run_command(bags, scratch / f"jobs-{n}", "--jobs", n), 1)[0])
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
        show(f"--jobs {n}, with {cpu:.1f} s of CPU time", f"{seconds[-1]:.1f} s")
    ratio = seconds[0] / seconds[1]
    return show("two workers' speed", f"{ratio:.2f}", f">= {SPEED_TARGET}", ratio >= SPEED_TARGET)


def jobs(bags: Path, scratch: Path) -> bool:
    if not (out := scratch / "jobs-2").exists():
        measured(run_command(bags, out, "--jobs", 2), code=1)
    return same_as_one_job("--jobs 2", bags, out)


def kills(bags: Path, scratch: Path, name: str = "--jobs", value: object = 2) -> bool:
    out = scratch / f"killed{name}"
    again = fleet.run_with_kills(run_command(bags, out, name, value), out)
    print(again.stdout.strip())
    title = f"{name} {value}, with a worker and the driver killed"
    return same_as_one_job(title, bags, out) and again.returncode == 1


def ray(bags: Path, scratch: Path) -> bool:
    with fleet.two_ray_nodes() as address:
        return kills(bags, scratch, "--ray", address)


def scale(bags: Path, scratch: Path) -> bool:
    """20 of the bags against 200, with one frame of each, so that a bag's own cost weighs most."""
    for copy in range(TIMES):
        (folder := scratch / "many" / f"day{copy}").mkdir(parents=True)
        for bag in sorted(bags.iterdir())[:20]:
            os.link(bag, folder / bag.name)
    pairs = (folder, scratch / "few-out"), (folder.parent, scratch / "many-out")
    costs = {
        "run": [measured(run_command(*pair, "--jobs", 2, "--frames", 1), 1) for pair in pairs],
        "eval": [measured([*fleet.STEREO3D, "eval", str(out)], 0) for _, out in pairs],
    }
    print(f"{TIMES} times the bags:")
    return all(linear(costs))


def length(_: Path, scratch: Path) -> bool:
    """A tiny drive with truth, LiDAR and TF, for 250 frames and for ten times as many."""
    drive, costs = recordings.frames_of(runs.write_drive(scratch / "drive")), []
    for laps in (5, 5 * TIMES):
        frames = (
            replace(frame, name=f"{lap}_{frame.name}", stamp_ns=frame.stamp_ns + lap * 10**10)
            for lap in range(laps)
            for frame in drive
        )
        bag, out = fleet.write_bag(scratch / f"{laps}.mcap", frames), scratch / f"{laps}-out"
        runs.write_run(bag, out / "drive", save=())
        costs.append(measured([*fleet.STEREO3D, "eval", str(out)], 0))
    print(f"A recording {TIMES} times as long:")
    return all(linear({"eval": costs}))


def linear(costs: dict[str, list[tuple[float, float]]]) -> list[bool]:
    rows = []
    for name, ((short, small), (long, large)) in costs.items():
        rows += [
            (f"{name}, time, {long:.1f} s / {short:.1f} s", long / short, TIME_TARGET),
            (f"{name}, memory, {large:.0f} MB / {small:.0f} MB", large / small, MEMORY_TARGET),
        ]
    return [show(name, f"{ratio:.2f}", f"<= {most:g}", ratio <= most) for name, ratio, most in rows]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cache", type=Path, help="a folder to keep the bags in between runs")
    args = parser.parse_args()
    if "ray" in args.only and not os.environ.get("STEREO3D_ISOLATED"):
        parser.error("run this through .ci/ros/isolated.sh, or leave ray out with --only.")
    if args.cache:
        args.cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=args.cache) as folder:
        scratch = Path(folder).resolve()
        bags = (args.cache or scratch).resolve() / "fleet"
        if not (bags / "broken_empty.db3").exists():  # the last to be written
            fleet.write_fleet(bags, GOOD, FRAMES)
        met = [globals()[part](bags, scratch) for part in args.only]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
