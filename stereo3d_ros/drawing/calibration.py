"""A camera's errors, tile by tile over one of its images."""

import cv2
import numpy as np

from stereo3d_ros.camera.correction import over_image
from stereo3d_ros.camera.self_calibration.offline import Findings
from stereo3d_ros.channels import as_bgr, as_grey
from stereo3d_ros.drawing import style
from stereo3d_ros.drawing.style import Image
from stereo3d_ros.geometry import Floats

_WIDTH, _LINE = 720, 22
_TILES = 8, 4
_MIN_MATCHES = 5
_NEGATIVE, _POSITIVE = (255, 140, 40), (40, 90, 255)


def calibration_view(image: Image, findings: Findings) -> Image:
    """The rows' error before and after, above the disparity's. Empty tiles were not measured."""
    rig = findings.correction.rig
    size = _WIDTH, max(round(_WIDTH * rig.height / rig.width), _TILES[1] * _LINE)
    dim = as_bgr(cv2.resize(as_grey(image), size, interpolation=cv2.INTER_AREA)) // 2
    added = over_image(rig, findings.correction.disparity, _TILES)
    doubt = np.full_like(added, np.nan if findings.doubt is None else findings.doubt)
    panels = {
        "rows before, px": _medians(findings, findings.row_errors),
        "rows after, px": _medians(findings, findings.row_errors_after),
        "disparity before, px": np.where(np.isnan(doubt), np.nan, -added),
        "disparity after, px (estimated size)": doubt,
    }
    full = np.nanmax(np.abs([*panels.values()]), initial=1.0)
    views = [_panel(dim, title, values, full) for title, values in panels.items()]
    return np.vstack([np.hstack(views[:2]), np.hstack(views[2:])])


def _medians(findings: Findings, errors: Floats) -> Floats:
    rig = findings.correction.rig
    columns, rows = (findings.matches / (rig.width, rig.height) * _TILES).astype(int).T
    medians = np.full(_TILES[::-1], np.nan)
    for row, column in np.ndindex(medians.shape):
        if len(inside := errors[(rows == row) & (columns == column)]) >= _MIN_MATCHES:
            medians[row, column] = np.median(inside)
    return medians


def _panel(image: Image, title: str, values: Floats, full: float) -> Image:
    view = np.pad(image, ((_LINE, 0), (0, 4), (0, 0)))
    style.write(view, title, (0, 0), _LINE)
    tile = np.divide(image.shape[1::-1], _TILES)
    for row, column in np.argwhere(np.isfinite(values)):
        value, corner = values[row, column], tile * (column, row) + (0, _LINE)
        square = corner + tile * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        style.fill(view, square, _POSITIVE if value > 0 else _NEGATIVE, 0.7 * abs(value) / full)
        words = f"{round(value, 2) + 0:+.2f}"
        style.write(view, words, corner + (tile - style.text_size(words, _LINE)) / 2, _LINE)
    return view
