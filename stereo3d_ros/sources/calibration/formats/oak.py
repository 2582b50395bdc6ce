"""An OAK's EEPROM as DepthAI dumps it: JSON, with lengths in centimetres."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, invert_rigid, rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, Topics, camera_info, flat
from stereo3d_ros.text import parse_number

_MODELS = {0: "rational_polynomial", 1: "equidistant"}
_SHRINKS = (1, 1.5, 2, 3, 4)


def read_oak(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    file = documents[0]
    entries = [row for row in file.rows("cameraData") if isinstance(row, list) and len(row) == 2]
    if not entries:
        return None
    cameras = {
        f"{parse_number(n, file.where):g}": Document(values, f"{file.where}, socket {n}")
        for n, values in entries
    }
    stereo = file.section("stereoRectificationData")
    given = stereo.scalars("leftCameraSocket", "rightCameraSocket", default=-1)
    sockets = [f"{n:g}" for n in (given if given.min() >= 0 else (1, 2))]
    if not set(sockets) <= set(cameras):
        raise Stereo3DError(f"{file.where} has no stereo pair in sockets {' and '.join(sockets)}.")
    (left_root, left_pose), (right_root, right_pose) = (_pose(cameras, n) for n in sockets)
    if left_root != right_root:
        raise Stereo3DError(f"{file.where} has no extrinsics between its left and right cameras.")
    transform = flat(invert_rigid(right_pose) @ left_pose)
    left, right = (_camera(side, cameras[n]) for side, n in zip(SIDES, sockets, strict=True))
    # The sensor's other modes are the whole picture, or its 16:9 middle, made smaller.
    modes = [
        StereoCalibration(_resized(left, rows, by), _resized(right, rows, by), transform)
        for rows in dict.fromkeys((left.height, min(left.height, left.width * 9 // 16)))
        for by in _SHRINKS
        if not left.width % by and not rows % by
    ]
    return replace(modes[0], other_sizes=tuple(modes[1:]))


def _pose(cameras: dict[str, Document], socket: str) -> tuple[str, Floats]:
    """The camera at the end of this one's chain, and this one's (4, 4) pose in it, metres."""
    pose = np.eye(4)
    for _ in cameras:
        link = cameras[socket].section("extrinsics")
        following = f"{link.scalars('toCameraSocket', default=-1)[0]:g}"
        if following not in cameras:
            break
        offset = link.section("translation").scalars("x", "y", "z") / 100
        socket, pose = following, rigid(link.rotation("rotationMatrix"), offset) @ pose
    return socket, pose


def _camera(side: str, camera: Document) -> CameraInfo:
    kind = int(camera.scalars("cameraType", default=0)[0])
    width, height = map(int, camera.scalars("width", "height"))
    matrix, terms = camera.need("intrinsicMatrix", count=9), camera.distortion("distortionCoeff")
    model = _MODELS.get(kind, f"cameraType {kind}")
    return camera_info(side, (width, height), matrix, terms, model=model)


def _resized(info: CameraInfo, rows: int, by: float) -> CameraInfo:
    top = (info.height - rows) / 2
    window = np.array([[1, 0, (1 - by) / 2], [0, 1, (1 - by) / 2 - top], [0, 0, by]]) / by
    matrix = flat(window @ np.reshape(info.k, (3, 3)))
    return replace(info, width=round(info.width / by), height=round(rows / by), k=matrix)
