"""A source -> a correction file, its picture, and an account of what was found."""

import logging
import threading
from pathlib import Path

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.self_calibration.offline import Calibrator, Findings
from stereo3d_ros.drawing.calibration import calibration_view
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import atomic_write
from stereo3d_ros.outputs.progress import progress
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.read_ahead import read_ahead
from stereo3d_ros.text import Table

_log = logging.getLogger(__name__)
_RANGES = (0.25, 0.5, 1.0)  # of the trusted range


def learn(
    source: Source, odometry: bool = True, lidar: bool = True, stop: threading.Event | None = None
) -> tuple[Findings, Pixels]:
    """What the source shows of its first camera, and a right image of that camera."""
    calibrator, others = None, 0
    with read_ahead(source, stop) as frames, progress(frames, total=len(source)) as bar:
        for frame, _ in bar:
            # The lens model, and with it the rig, is settled only by the first pair with texture.
            if calibrator is None or calibrator.is_empty:
                calibrator, image = Calibrator(frame.rig, frame.lenses), frame.right
            if not calibrator.zero.is_for(frame.rig, frame.lenses):
                others += 1
                continue
            scan = frame.read_lidar() if lidar else None
            pose = frame.fixed_from_optical if odometry else None
            calibrator.add(frame, pose, None if scan is None else scan.astype(np.float64))
            if calibrator.has_enough:
                _log.info("Enough has been seen by frame %s.", frame.name)
                break
    if calibrator is None:
        raise Stereo3DError("Interrupted before the first frame. Nothing was written.")
    if others:
        _log.warning("%d frames have another calibration than the first, and are left out.", others)
    return calibrator.solve(), image


def picture_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.png")


def write(findings: Findings, image: Pixels, path: Path) -> None:
    """The correction, and its picture beside it."""
    counts = {
        name: getattr(findings, name) for name in ("pairs", "steps", "odometry_steps", "scans")
    }
    with atomic_write(picture_of(path)) as temporary:  # around the other: both are new, or neither
        temporary.write_bytes(cv2.imencode(".png", calibration_view(image, findings))[1].tobytes())
        findings.correction.write(path, learned_from=counts, disparity_doubt=findings.doubt)


def describe(findings: Findings) -> str:
    """What was used, the errors before and after, and what was left alone."""
    doubt, rig = findings.doubt, findings.correction.rig
    errors = findings.row_errors, findings.row_errors_after
    rows = [["rows, median", *(f"{np.median(np.abs(each)):.2f} px" for each in errors)]]
    if doubt is not None:
        error = -findings.correction.disparity_drift
        rows.append(["disparity, mean", f"{error:+.2f} px", f"+-{doubt:.2f} px"])
        for depth in (float(f"{share * rig.trusted_range:.2g}") for share in _RANGES):
            true = rig.fx * rig.baseline / depth
            before = f"{depth * true / (true + error) - depth:+.2f} m" if true > -error else "lost"
            rows.append(
                [f"depth at {depth:g} m", before, f"+-{max(depth * doubt / true, 0.01):.2f} m"]
            )
    lines = [
        f"Used {findings.pairs} pairs, {findings.steps} steps between them "
        f"({findings.odometry_steps} with odometry) and {findings.scans} LiDAR scans.",
        *(f"No step from {n} pairs: {why.value}." for why, n in findings.unusable.most_common()),
        str(Table("", ("error of", "before", "after"), rows)),
    ]
    if doubt is None:
        lines.append(
            "The disparity's offset is left alone: this recording does not show it. "
            "Record the camera moving forward among things that stand still."
        )
    return "\n".join(lines)
