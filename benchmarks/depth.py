"""Right and wrong depth: beside SGBM's on real cameras, and on what breaks matching.

Of the pixels with a true disparity over 4 px, *right* is the share given within 5% or 1 px. *Wrong*
is the share of the given ones that are not. Each real frame weighs the same.
"""

from dataclasses import replace

import accuracy
import cv2
import field
import generated
import numpy as np

from stereo3d_ros.evaluation.sgbm import Sgbm
from stereo3d_ros.synthetic.drive import DRIVE_RIG
from stereo3d_ros.synthetic.varied import varied_scene

LEAST_DISPARITY = 4.0
RIGS = (DRIVE_RIG, generated.centred_rig((848, 480), 424, 0.095, 0.5, 10))


def counts(found, truth) -> np.ndarray:
    """Disparity maps with NaN for unknown -> how many pixels are judged, given and right."""
    judged = truth > LEAST_DISPARITY
    right = judged & (np.abs(found - truth) <= np.maximum(1, 0.05 * truth))
    return np.array([judged.sum(), (judged & np.isfinite(found)).sum(), right.sum()])


def shares(judged, given, right) -> tuple[float, float]:
    return 100 * right / max(judged, 1), 100 * (given - right) / max(given, 1)


def real(detector, args, table) -> None:
    sgbm = Sgbm()
    for name in ("middlebury", "eth3d", "drivingstereo"):
        folder, rows = args.data / "field" / name, []
        for pair in field.pairs(folder):
            rig = pair.rig
            truth = rig.fx * rig.baseline / field.true_depth(folder, pair.name)
            detector.reset()
            ours = (
                rig.fx * rig.baseline / detector(pair.left, pair.right, rig).depth(args.confidence)
            )
            theirs = sgbm.disparity(pair.left, pair.right)
            theirs = np.where(theirs >= 0, theirs - rig.disparity_offset, np.nan)
            rows.append([*shares(*counts(ours, truth)), *shares(*counts(theirs, truth))])
        right, wrong, their_right, their_wrong = np.mean(rows, axis=0)
        table.row(f"{name}: right, % (SGBM {their_right:.1f})", right, ">=", their_right + 12)
        table.row(f"  wrong, % (SGBM {their_wrong:.1f})", wrong, "<=", their_wrong)


def spoil(image, rng):
    """A cover, a smear or a drop -> the image, and (H, W) where it is spoiled."""
    height, width = image.shape[:2]
    x, y, radius = rng.uniform((0.2, 0.3, 0.15), (0.8, 0.8, 0.5)) * (width, height, height)
    rows, columns = np.indices((height, width))
    inside = np.hypot(columns - x, rows - y) < radius
    swollen = cv2.warpAffine(image, cv2.getRotationMatrix2D((x, y), 0, 1.15), (width, height))
    looks = np.full_like(image, 12), cv2.GaussianBlur(image, (0, 0), 8), cv2.blur(swollen, (5, 5))
    share = cv2.GaussianBlur(np.float32(inside), (0, 0), 12)[..., None]
    return np.uint8(image * (1 - share) + looks[rng.integers(3)] * share), inside


def hard(detector, args, table) -> None:
    totals = {}
    for seed in generated.seeds(40, args):
        rig, kind = RIGS[seed % 2], ("street", "pavement", "yard")[seed % 3]
        bare, fenced = (varied_scene(seed, rig, kind, hazards=count) for count in (0, 2))
        # The outline and the gaps are where a wrong depth is likeliest, so they count too.
        barred = np.uint8(fenced.depth < 0.98 * bare.depth)
        barred = cv2.morphologyEx(barred, cv2.MORPH_CLOSE, np.ones((1, 25), np.uint8)) > 0
        rng = np.random.default_rng(seed)
        side = ("left", "right")[rng.integers(2)]
        image, spoiled = spoil(getattr(bare, side), rng)
        cases = {
            "fences and bars": (fenced, barred),
            "spoiled lenses": (replace(bare, **{side: image}), spoiled),
        }
        for name, (scene, where) in cases.items():
            reach = rig.fx * rig.baseline
            found = reach / generated.detect(detector, scene, seed).depth(args.confidence)
            truth = reach / scene.depth
            both = counts(found, truth), counts(found[where], truth[where])
            totals[name] = totals.get(name, 0) + np.array(both)
    for name, (whole, part) in totals.items():
        table.row(
            f"Scenes with {name}: confident pixels that are wrong, %", shares(*whole)[1], "<", 2
        )
        table.row("  right, %", shares(*whole)[0])
        table.row(
            "  on those things alone: confident pixels that are wrong, %", shares(*part)[1], "<", 2
        )
        table.row("  on those things alone: pixels that are confident, %", 100 * part[1] / part[0])


PARTS = {"real": real, "hard": hard}


if __name__ == "__main__":
    parser = accuracy.parser(__doc__, reads_data=True)
    parser.add_argument("--confidence", type=float, help="default: the model's own threshold")
    accuracy.run_parts(PARTS, parser)
