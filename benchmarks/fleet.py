"""60 short generated bags, three of them broken: equal scores through kills, and the scaling.

Run it through .ci/ros/isolated.sh, which keeps the Ray cluster to itself.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from targets import show

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import fleet

GOOD, FRAMES, TIMES = 57, 10, 10
SPEED_TARGET, TIME_TARGET, MEMORY_TARGET = 1.7, 11, 1.1
PARTS = ("speed", "kills", "ray", "scale")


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
    one, two = (
        measured(run_command(bags, scratch / f"jobs-{jobs}", "--jobs", jobs), code=1)[0]
        for jobs in (1, 2)
    )
    name, ratio = f"two workers against one, {one:.1f} s / {two:.1f} s", one / two
    is_fast = show(name, f"{ratio:.2f}", f">= {SPEED_TARGET}", ratio >= SPEED_TARGET)
    return same_as_one_job("--jobs 2", bags, scratch / "jobs-2") and is_fast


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
    """One frame of each bag, so that what a bag costs beside its frames weighs the most."""
    for copy in range(TIMES):
        (folder := scratch / "many" / f"day{copy}").mkdir(parents=True)
        for bag in bags.iterdir():
            os.link(bag, folder / bag.name)
    pairs = (bags, scratch / "few-out"), (scratch / "many", scratch / "many-out")
    costs = {
        "run": [measured(run_command(*pair, "--jobs", 2, "--frames", 1), 1) for pair in pairs],
        "eval": [measured([*fleet.STEREO3D, "eval", str(out)], 0) for _, out in pairs],
    }
    print(f"{TIMES} times the bags:")
    rows = []
    for name, ((short, small), (long, large)) in costs.items():
        rows += [
            (f"{name}, time, {long:.1f} s / {short:.1f} s", long / short, TIME_TARGET),
            (f"{name}, memory, {large:.0f} MB / {small:.0f} MB", large / small, MEMORY_TARGET),
        ]
    met = [show(name, f"{ratio:.2f}", f"<= {most:g}", ratio <= most) for name, ratio, most in rows]
    return all(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", type=Path, help="a folder to keep the bags in between runs")
    args = parser.parse_args()
    if "ray" in args.only and not os.environ.get("STEREO3D_ISOLATED"):
        parser.error("run this through .ci/ros/isolated.sh, or leave ray out with --only.")
    if args.data:
        args.data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=args.data) as folder:
        scratch = Path(folder).resolve()
        bags = (args.data or scratch).resolve() / "fleet"
        if not (bags / "broken_empty.db3").exists():  # the last to be written
            fleet.write_fleet(bags, GOOD, FRAMES)
        met = [globals()[part](bags, scratch) for part in args.only]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
