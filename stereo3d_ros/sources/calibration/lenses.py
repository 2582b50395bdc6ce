"""Wide-angle lens models that OpenCV's rectification lacks, refitted as one that it has."""

import logging
from collections.abc import Callable

import cv2
import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats
from stereo3d_ros.sources.calibration.stereo import camera_info, camera_matrix

Lens = Callable[[Floats], Floats]
"""(N, 3) unit rays -> (N, 2) points that fx, fy, cx and cy turn into pixels."""

_log = logging.getLogger(__name__)
_WIDEST = np.radians(65)  # a rectified image reaches no further from its axis
_PINHOLE_WIDEST = np.radians(58)
_CLOSE, _USELESS = 0.3, 3.0  # pixels, RMS


def unified(xi: float, distortion: Floats | None) -> Lens:
    """Mei's model, which Kalibr calls omni. The distortion is k1 k2 p1 p2."""
    terms = np.zeros(4) if distortion is None or not len(distortion) else distortion
    return lambda rays: _project(rays + np.array([0, 0, xi]), np.eye(3), terms, False)


def double_sphere(xi: float, alpha: float) -> Lens:
    def lens(rays: Floats) -> Floats:
        moved = rays + np.array([0, 0, xi])
        depth = alpha * np.linalg.norm(moved, axis=1) + (1 - alpha) * moved[:, 2]
        return rays[:, :2] / depth[:, None]

    return lens


def extended_unified(alpha: float, beta: float) -> Lens:
    def lens(rays: Floats) -> Floats:
        distance = np.sqrt(rays**2 @ (beta, beta, 1))
        return rays[:, :2] / (alpha * distance + (1 - alpha) * rays[:, 2])[:, None]

    return lens


def refitted(
    side: str, size: tuple[int, int] | None, lens: Lens, intrinsics: Floats, where: str
) -> CameraInfo:
    """The nearest equidistant or rational camera. `intrinsics` are fx fy cx cy."""
    from scipy.optimize import least_squares

    off_axis, around = (each.ravel() for each in np.mgrid[0.01:_WIDEST:30j, 0 : 2 * np.pi : 0.26])
    rays = np.c_[np.cos(around), np.sin(around), 1 / np.tan(off_axis)] * np.sin(off_axis)[:, None]
    with np.errstate(all="ignore"):
        pixels = lens(rays) * intrinsics[:2] + intrinsics[2:]
        seen = ((pixels >= 0) & (pixels <= (size or 2 * intrinsics[2:]))).all(axis=1)
    if seen.sum() < 30:
        raise Stereo3DError(f"{where} cannot be a lens: it sees nothing. Check its intrinsics.")
    focal = np.linalg.norm(pixels[0] - intrinsics[2:]) / off_axis[0]
    is_fisheye = bool(off_axis[seen].max() > _PINHOLE_WIDEST)

    def misses(x: Floats) -> Floats:
        found = _project(rays[seen], camera_matrix(*x[:4]), x[4:], is_fisheye)
        return (found - pixels[seen]).ravel()

    start = np.r_[focal, focal, intrinsics[2:], np.zeros(4 if is_fisheye else 12)]
    fit = least_squares(misses, start, x_scale="jac", max_nfev=50)
    error = float(np.sqrt(2 * np.mean(fit.fun**2)))
    if error > _USELESS:
        raise Stereo3DError(
            f"{where}: no pinhole or equidistant lens is within {error:.0f} px of this one. "
            "Calibrate as pinhole-radtan or pinhole-equi."
        )
    model = "equidistant" if is_fisheye else "rational_polynomial"
    if error > _CLOSE:
        _log.warning("%s is refitted as %s, which is %.1f px off.", where, model, error)
    return camera_info(side, size, camera_matrix(*fit.x[:4]), fit.x[4:], model=model)


def _project(points: Floats, matrix: Floats, terms: Floats, is_fisheye: bool) -> Floats:
    module = cv2.fisheye if is_fisheye else cv2
    still = np.zeros(3)
    pixels = module.projectPoints(points[:, None].copy(), still, still, matrix, terms.copy())[0]
    return np.asarray(pixels).reshape(-1, 2)
