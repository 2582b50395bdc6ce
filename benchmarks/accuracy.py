"""What the accuracy benchmarks share: their flags, their table, and AP within a band of range."""

import argparse
import operator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import real_data
from targets import show

from stereo3d_ros import Detector, Scene
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation import KittiScores, kitti_ap
from stereo3d_ros.evaluation.metrics.match_result import ranges
from stereo3d_ros.geometry import GeometryError, transform_points
from stereo3d_ros.sources.kitti import KittiLabels

WEAKEST_SCORE = 0.05  # AP needs the weak boxes that users never see
_COMPARISONS = {">=": operator.ge, "<=": operator.le, "<": operator.lt}


class Targets:
    """Prints each figure beside its target, and counts the targets that are missed."""

    def __init__(self) -> None:
        self.missed = 0

    def row(self, name: str, value: float, relation: str = "", target: float = 0) -> None:
        figure = str(value) if isinstance(value, int) else f"{value:.2f}"
        if relation:
            met = _COMPARISONS[relation](value, target)
            self.missed += not show(name, figure, f"{relation} {target:.4g}", met)
        else:
            show(name, figure)

    @contextmanager
    def part(self, name: str):
        """A part whose data is missing counts as a miss, and lets the others run."""
        try:
            yield
        except real_data.MissingData as missing:
            print(f"{name}: NOT MEASURED. {missing}", flush=True)
            self.missed += 1


def parser(description: str | None, *, reads_data: bool) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--model", help="an ONNX file or 'kitti' (default: the shipped one)")
    result.add_argument("--backend", default="auto")
    result.add_argument("--precision")
    if reads_data:
        real_data.add_option(result)
    return result


def run(measure, args: argparse.Namespace, voxel: float = 0.2) -> None:
    """Call measure(detector, args, table), and exit with 1 if a target is missed."""
    table = Targets()
    try:
        options = {"voxel": voxel, "score_threshold": WEAKEST_SCORE, "precision": args.precision}
        with Detector(args.model, args.backend, **options) as detector:
            how = f"{detector.backend.name} in {detector.backend.precision}"
            print(f"model {args.model or 'shipped'}, back end {how}")
            measure(detector, args, table)
    except (Stereo3DError, GeometryError, OSError) as error:
        raise SystemExit(str(error)) from None
    raise SystemExit(bool(table.missed))


def run_parts(parts: dict, parser: argparse.ArgumentParser) -> None:
    """`run` each of the named measures, or those that --only chooses."""
    parser.add_argument("--only", nargs="+", choices=parts)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of scenes")

    def measure(detector, args, table) -> None:
        for name in args.only or parts:
            with table.part(name):
                parts[name](detector, args, table)

    run(measure, parser.parse_args())


def occupied_centers(scene: Scene) -> np.ndarray:
    """(N, 3) in the left optical frame."""
    return transform_points(scene.rig.mounting.optical_from_ground, scene.occupancy.points())


def ap_between(
    truth: list[KittiLabels], results: list[KittiLabels], near: float, far: float
) -> KittiScores:
    """KITTI's scores, with boxes at other ranges counting neither way.

    The evaluator's own rules do that for fully hidden truth, and for results of no height.
    """

    def inside(labels: KittiLabels) -> np.ndarray:
        return (ranges(labels) >= near) & (ranges(labels) < far)

    return kitti_ap(
        [replace(each, occluded=np.where(inside(each), each.occluded, 3)) for each in truth],
        [replace(each, boxes_2d=each.boxes_2d * inside(each)[:, None]) for each in results],
    )
