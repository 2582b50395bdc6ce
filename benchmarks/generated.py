"""Small obstacles, AP by class, depth on three rigs and blind images, on unseen generated scenes.

Every image gets Gaussian noise, since no camera is as clean as the generator.
"""

import math

import accuracy
import cv2
import numpy as np

from stereo3d_ros import Occupancy, StereoRig
from stereo3d_ros.evaluation.metrics.obstacles import OUTDOOR_REACH
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.sources.generated import generate_ground, generate_scene, random_rig
from stereo3d_ros.sources.generated_drive import true_labels
from stereo3d_ros.sources.kitti import labels_from_boxes
from stereo3d_ros.synthetic.drive import DRIVE_RIG
from stereo3d_ros.synthetic.seeds import FIRST_TEST_SEED

NOISE = 2.0  # grey levels
BOX_DISTANCE, BOX_EDGE, CLEAR_RANGE = 6.0, 0.2, 10.0  # m


def centred_rig(size, focal, baseline, height, pitch_degrees) -> StereoRig:
    mounting = Mounting(height, math.radians(pitch_degrees))
    return StereoRig(focal, focal, size[0] / 2, size[1] / 2, baseline, *size, mounting=mounting)


ROBOT_RIG = centred_rig((1280, 720), 700, 0.12, 0.6, 10)
DEPTH_RIGS = (  # name, rig, kind of scene, whether grey
    (
        "5 cm, 640x480 grey, 0.2 m high",
        centred_rig((640, 480), 390, 0.05, 0.2, 0),
        "interior",
        True,
    ),
    ("12 cm, 1280x720, 0.6 m high, 10 deg", ROBOT_RIG, "street", False),
    (
        "60 cm, 1920x1200, 2.5 m high, 20 deg",
        centred_rig((1920, 1200), 1100, 0.6, 2.5, 20),
        "street",
        False,
    ),
)


def seeds(count: int, args) -> range:
    return range(FIRST_TEST_SEED, FIRST_TEST_SEED + max(round(count * args.share), 1))


def detect(detector, generated, seed: int, grey: bool = False):
    rng, images = np.random.default_rng(seed), []
    for image in (generated.left, generated.right):
        clean = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if grey else image
        noise = NOISE * rng.standard_normal(image.shape[:2], np.float32)
        noisy = clean + (noise if grey else noise[..., None])
        images.append(np.rint(noisy).clip(0, 255).astype(np.uint8))
    return detector(*images, generated.rig)


def small_box(detector, args, table) -> None:
    for name, rig in (("car's rig", DRIVE_RIG), ("robot's rig", ROBOT_RIG)):
        outcomes = []
        for seed in seeds(30, args):
            # Off the voxel lattice by a different amount each time.
            x, y = np.random.default_rng(seed).uniform(
                (BOX_DISTANCE - 0.1, -1), (BOX_DISTANCE + 0.1, 1)
            )
            boxed, bare = (
                detect(detector, generate_ground(seed, rig, box), seed).occupancy.obstacles()
                for box in ((x, y, BOX_EDGE), None)
            )
            at_box = [np.linalg.norm(p - (x, y, BOX_EDGE / 2), axis=1) for p in (boxed, bare)]
            in_range = np.hypot(bare[:, 0], bare[:, 1]) < CLEAR_RANGE
            outcomes.append([*((d < OUTDOOR_REACH).any() for d in at_box), in_range.any()])
        found, imagined, unclear = 100 * np.mean(outcomes, axis=0)
        table.row(f"20 cm box at 6 m is an obstacle, {name}, % of {len(outcomes)}", found, ">=", 90)
        table.row("  bare ground there is one, %", imagined, "<=", 0)
        table.row("  bare ground has one anywhere within 10 m, %", unclear)


def classes(detector, args, table) -> None:
    truth, results = [], []
    for seed in seeds(100, args):
        rig = random_rig(np.random.default_rng([seed, 99]), (1242, 375), "vehicle")
        generated = generate_scene(seed, rig)
        truth.append(true_labels(generated))
        results.append(labels_from_boxes(detect(detector, generated, seed).boxes, rig))
    for near, far in ((0, 30), (0, 15), (15, 30), (30, 60)):
        scores = accuracy.ap_between(truth, results, near, far)
        for name, iou in (("Pedestrian", 0.25), ("Cyclist", 0.25), ("Car", 0.5), ("Car", 0.7)):
            count = scores.counts[name, "moderate"]
            title = f"{name} AP, BEV, moderate, IoU {iou}, {near}-{far} m ({count} boxes)"
            target = (">=", 60) if (near, far) == (0, 30) and name != "Car" else ()
            table.row(title, scores.ap(name, "bev", iou), *target)


def depth(detector, args, table) -> None:
    for name, rig, kind, grey in DEPTH_RIGS:
        errors = []
        for seed in seeds(8, args):
            generated = generate_scene(seed, rig, kind)
            found = detect(detector, generated, seed, grey).depth()
            trusted = generated.depth < rig.trusted_range
            errors.append(100 * abs(found[trusted] / generated.depth[trusted] - 1))
        error = np.concatenate(errors)
        answered = error[np.isfinite(error)]
        median = np.median(answered) if len(answered) else math.inf
        table.row(f"Median depth error, {name}, %", median, "<", 3)
        share = 100 * len(answered) / len(error)
        table.row(f"  pixels within {rig.trusted_range:.1f} m that get a depth, %", share)
        table.row(
            "  median with the others counted as wrong, %", np.median(np.nan_to_num(error, nan=100))
        )


def blind(detector, args, table) -> None:
    street = generate_scene(FIRST_TEST_SEED, DRIVE_RIG).left
    levels = {"blank": 128, "black": 0, "saturated": 255}
    pairs = {name: [np.full_like(street, level)] * 2 for name, level in levels.items()}
    pairs["identical"] = [street, street.copy()]
    noise = np.random.default_rng(0).normal(0, NOISE, (2, *street.shape[:2]))
    pairs["blank with noise"] = list((128 + noise).astype(np.uint8))
    pairs["black with noise"] = list((4 + noise).clip(0, 255).astype(np.uint8))
    pairs["one image black"] = [street, np.zeros_like(street)]
    threshold, detector.score_threshold = detector.score_threshold, None
    for name, pair in pairs.items():
        faults = 0
        for rig in (DRIVE_RIG, DRIVE_RIG.with_mounting(None)):
            scene = detector(*pair, rig)
            space = scene.occupancy
            faults += len(scene.boxes) + np.isnan(space.points()).sum()
            faults += sum(np.sum(s == Occupancy.FREE) for s in (space.states(), space.from_above()))
        table.row(f"Boxes, NaNs and free cells, {name}", int(faults), "<=", 0)
    detector.score_threshold = threshold


PARTS = {"box": small_box, "classes": classes, "depth": depth, "blind": blind}


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=False)
    accuracy.run_parts(PARTS, parser)
