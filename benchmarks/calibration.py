"""Self-calibration: what it wins back, what it leaves alone, and what it costs.

Errors are made by turning the right camera's images. Generated drives are rendered once, which
takes some ten minutes, and kept in --cache.
"""

import contextlib
import io
import itertools
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import accuracy
import cv2
import numpy as np

from stereo3d_ros import Mounting, StereoRig
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.frame import images_of
from stereo3d_ros.channels import as_grey
from stereo3d_ros.cli.main import main
from stereo3d_ros.evaluation import ObstacleScore, kitti_ap
from stereo3d_ros.model.correction import RowShift
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.generated import GeneratedDrive, generate_drive
from stereo3d_ros.sources.kitti import labels_from_boxes

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.drift import left_over, through_front_end, turned, write_folders

RIGS = {
    "car": StereoRig(480, 480, 415.5, 110, 0.5, 832, 256, mounting=Mounting(1.6)),
    "shuttle": StereoRig(420, 420, 322, 178, 0.25, 640, 360, mounting=Mounting(1.2, 0.08)),
    "robot": StereoRig(340, 340, 254, 190, 0.12, 512, 384, mounting=Mounting(0.7, 0.12)),
}
FIRST_SEED, FRAMES, COMMAND_FRAMES = 1_000_010, 300, 100
YAWS = (0.1, -0.1, 0.5, -0.5)  # degrees
KNOCK, KNOCKED_AT = {"pitch": 0.3, "roll": 0.3}, 9  # just after a look at the rows


def drive(name: str, args) -> list[tuple[np.ndarray, np.ndarray]]:
    seed = FIRST_SEED + list(RIGS).index(name)
    path = args.cache / f"{name}-{seed}-{FRAMES}.npz"
    if not path.exists():
        scenes = generate_drive(seed, FRAMES, RIGS[name])
        left, right = zip(*((as_grey(s.left), as_grey(s.right)) for s in scenes), strict=True)
        args.cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, left=left, right=right)
    with np.load(path) as arrays:
        return list(zip(arrays["left"], arrays["right"], strict=True))


def val(args, **options):
    with open_source(args.data / "kitti", split="val", self_calibration=False, **options) as source:
        return list(source)


def calibrate(folder: str, *arguments) -> Path:
    out = Path(folder) / "correction.json"
    with contextlib.redirect_stdout(io.StringIO()):
        if main(["calibrate", *map(str, arguments), "--out", str(out)]):
            raise SystemExit(1)
    return out


def scores(detector, frames, truths) -> np.ndarray:
    """Car AP from above at IoU 0.5 and 0.7, and the obstacle F-score."""
    labels, results, obstacles = [], [], ObstacleScore()
    for frame, truth in zip(frames, truths, strict=True):
        scene = detector(frame.left, frame.right, frame.rig, blind=frame.blind)
        labels.append(truth.read_truth().labels)
        results.append(labels_from_boxes(scene.boxes, scene.rig, truth.label_projection))
        obstacles.add_outdoor(accuracy.occupied_centers(scene), truth.read_lidar())
    cars = kitti_ap(labels, results, ["Car"])
    return np.array([cars.ap("Car", "bev", 0.5), cars.ap("Car", "bev", 0.7), obstacles.f_score])


def by_lidar(frames):
    """The frames with the correction that training fits: SGBM's disparity against the LiDAR's."""
    from stereo3d_models.data.calibration import fit_correction
    from stereo3d_models.data.sparse_depth import checked_sgbm, lidar_disparity

    rig = replace(frames[0].rig, corrected=True)
    scans = (frame.read_lidar() for frame in frames[::2])
    measured = (lidar_disparity(scan[scan[:, 2] > 0], rig) for scan in scans)
    matched = (checked_sgbm(as_grey(f.left), as_grey(f.right), 192) for f in frames[::2])
    correction = fit_correction(rig, zip(measured, matched, strict=True))
    shift = RowShift(correction.shifts(rig.width, rig.height))
    return [replace(frame, right=shift(frame.right), rig=rig) for frame in frames]


def cars(detector, args, table) -> None:
    frames = val(args)
    figures = {"no correction": scores(detector, frames, frames)}
    figures["training's fit to the LiDAR"] = best = scores(detector, by_lidar(frames), frames)
    for name, flags in (("with LiDAR and poses", ()), ("alone", ("--no-lidar", "--no-odometry"))):
        with tempfile.TemporaryDirectory() as folder:
            file = calibrate(folder, args.data / "kitti", "--split", "val", *flags)
            figures[f"calibrate, {name}"] = scores(detector, val(args, correction=file), frames)
    for name, (loose, tight, obstacles) in figures.items():
        target = (">=", best[0] - 3) if name.endswith("alone") else ()
        table.row(f"val, {name}: Car AP at 0.5", loose, *target)
        table.row("  at 0.7", tight)
        table.row("  obstacle F-score", obstacles)


def yaw(detector, args, table) -> None:
    for name, rig in RIGS.items():
        pairs, by_command, running, settled = drive(name, args), [], [], []
        for degrees in args.yaws:
            yawed = [(left, turned(right, rig, yaw=degrees)) for left, right in pairs]
            with tempfile.TemporaryDirectory() as folder:
                file = calibrate(folder, *write_folders(Path(folder), yawed[:COMMAND_FRAMES], rig))
                by_command.append(left_over(Correction.read(file), yaw=degrees)[0])
            applied = [frame.drift.applied for frame in through_front_end(yawed, rig)]
            errors = {each: left_over(each, yaw=degrees)[0] for each in set(applied)}
            running.append(errors[applied[-1]])
            settled.append(1 + max(n for n, each in enumerate(applied) if errors[each] > 0.15))
        table.row(f"{name}: worst yaw left by calibrate, px", max(by_command), "<=", 0.15)
        table.row(f"  while running, at frame {FRAMES}, px", max(running), "<=", 0.15)
        table.row("  frames until it stays within 0.15 px", max(settled), "<", FRAMES)


def knock(detector, args, table) -> None:
    frames = val(args)
    rig, scored = frames[0].rig, np.s_[KNOCKED_AT + 4 :]  # from the fifth knocked frame
    pairs = [
        (f.left, turned(f.right, rig, **KNOCK) if number >= KNOCKED_AT else f.right)
        for number, f in enumerate(frames)
    ]
    corrected = list(through_front_end(pairs, rig))
    knocked = list(through_front_end(pairs, rig, self_calibration=False))
    for name, part in (("frames 5 to 9", np.s_[:5]), ("from frame 5 on", np.s_[:])):
        truth = frames[scored][part]
        before = scores(detector, truth, truth)[2]
        table.row(f"val, obstacle F-score with no knock, {name}", before)
        if len(truth) == 5:
            table.row("  knocked", scores(detector, knocked[scored][part], truth)[2])
        after = scores(detector, corrected[scored][part], truth)[2]
        table.row("  knocked and corrected", after, ">=", before - 2)

    for on in (False, True):
        folder = args.data / "field/corridor"
        calibration = (folder / "calib/looper.txt",)
        with tempfile.TemporaryDirectory() as alone:
            for side in ("left", "right"):
                (image,) = (folder / side).glob("looper.*")
                (Path(alone) / side).mkdir()
                (Path(alone) / side / image.name).symlink_to(image.resolve())
            with open_source(alone, calibration=calibration, self_calibration=on) as source:
                (frame,) = source
        known = np.isfinite(detector(frame.left, frame.right, frame.rig, blind=frame.blind).depth())
        height, width = known.shape
        walls = np.hstack([known[:, : width // 3], known[:, -width // 3 :]])[: 2 * height // 3]
        name = f"looper, {'corrected' if on else 'as it is'}: depth on the walls, %"
        table.row(name, 100 * walls.mean(), *((">=", 50) if on else ()))


def crowd(left, right, rig, frames: int):
    """A still view, in which textured figures cross both ways and come nearer, at 1.2 m/s."""
    rng = np.random.default_rng(0)
    people = [
        (rng.uniform(-8, 8), rng.uniform(5, 12), rng.uniform(0, 2 * np.pi), rng.random((34, 10)))
        for _ in range(40)
    ]
    for number in range(frames):
        pair, walked, placed = [left.copy(), right.copy()], 0.12 * number, []
        for x, z, heading, texture in people:
            x, z = x + walked * np.cos(heading), z + walked * np.sin(heading)
            placed.append((5 + (z - 5) % 7, (x + 8) % 16 - 8, texture))
        for z, x, texture in sorted(placed, key=lambda each: -each[0]):
            for image, offset in zip(pair, (0, rig.baseline), strict=True):
                scale, top = 0.05 * rig.fx / z, rig.cy + rig.fy * (rig.mounting.height - 1.7) / z
                matrix = np.array([[scale, 0, rig.cx + rig.fx * (x - offset) / z], [0, scale, top]])
                figure = np.dstack([255 * texture] * 3).astype(np.uint8)
                size, border = image.shape[1::-1], cv2.BORDER_TRANSPARENT
                cv2.warpAffine(figure, matrix, size, image, borderMode=border)
        yield pair


def harmless(detector, args, table) -> None:
    """A score can move only in frames whose images were touched, so those are counted."""
    cases = {f"perfect {name}": (drive(name, args), rig) for name, rig in RIGS.items()}
    rng = np.random.default_rng(0)
    (generated,) = GeneratedDrive(FIRST_SEED, 1, RIGS["car"])
    for name, frame in (("generated", generated), ("val", val(args, frames=1)[0])):
        pair, rig = (frame.left, frame.right), frame.rig.with_mounting(Mounting(1.6))
        noises = [rng.normal(0, 2, frame.left.shape) for _ in range(7)]
        noisy = [[(i + n).clip(0, 255).astype(np.uint8) for n in noises] for i in pair]
        still = [(noisy[0][n % 7], noisy[1][(n + 3) % 7]) for n in range(FRAMES)]
        cases[f"still, {name}"] = still, rig
        cases[f"crowd, {name}"] = crowd(*pair, rig, FRAMES), rig
    for name, (pairs, rig) in cases.items():
        given, fed = itertools.tee(pairs)
        frames = zip(given, through_front_end(fed, rig), strict=True)
        touched = sum(f.right is not right or bool(f.blind) for (_, right), f in frames)
        table.row(f"{name}: frames of {FRAMES} that were changed", touched, "<=", 0)


def cost(detector, args, table) -> None:
    """In CPU time, with the camera knocked, so that every right image is warped."""
    frames = val(args)
    there_and_back = [(f.left, f.right) for f in (*frames, *frames[-2:0:-1])] * 3
    greys = [(as_grey(left), as_grey(right)) for left, right in there_and_back[:100]] * 3
    rig = frames[0].rig.with_mounting(Mounting(1.65))
    cases = {"val": (there_and_back, rig), "val in grey": (greys, rig)}
    cases["robot"] = drive("robot", args), RIGS["robot"]
    for name, (pairs, rig) in cases.items():
        pairs = [(left, turned(right, rig, yaw=0.3, **KNOCK)) for left, right in pairs]
        on, off = (through_front_end(pairs, rig, self_calibration=each) for each in (True, False))
        added, whole, preprocessor = [], [], Preprocessor(rig, detector.spec)
        for number in range(len(pairs)):
            start = time.process_time()
            preprocessor.fit(*images_of(frame := next(on)))  # which is when the images are made
            middle = time.process_time()
            preprocessor.fit(*images_of(next(off)))
            end = time.process_time()
            added.append(middle - start - (end - middle))
            if number % 10 == 0:
                detector(*images_of(frame), frame.rig)
                whole.append(time.process_time() - middle)
        pair = np.median(whole)
        table.row(f"{name}: a pair without self-calibration, ms", 1000 * pair)
        table.row("  added to the mean, %", 100 * np.mean(added) / pair, "<=", 5)
        table.row("  in the last 128 frames, %", 100 * np.mean(added[-128:]) / pair)
        table.row("  the longest delay, % of a pair", 100 * max(added) / pair, "<=", 100)


PARTS = {part.__name__: part for part in (cars, yaw, knock, harmless, cost)}


def measure(detector, args, table) -> None:
    for name in args.only:
        detector.reset()
        with table.part(name):
            PARTS[name](detector, args, table)


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--yaws", nargs="+", type=float, default=YAWS, metavar="DEGREES")
    cache = Path(tempfile.gettempdir()) / "stereo3d-drives"
    parser.add_argument("--cache", type=Path, default=cache, help="default: %(default)s")
    accuracy.run(measure, parser.parse_args())
