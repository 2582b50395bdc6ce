"""What ROS's camera_calibration saves: YAML for each camera, and ost.txt or INI."""

import re
from collections.abc import Sequence
from dataclasses import replace

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, Topics, camera_info

_OST_KEY = re.compile(
    r"(?im)^[ \t]*(width|height|camera matrix|distortion|rectification|projection)[ \t]*$"
    r"((?:\s*^[ \t]*[-+.\d].*$)*)"
)


def read_ros(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """Also the output of `ros2 topic echo`."""
    if len(documents) == 1 and all(map(documents[0].has, SIDES)) and not documents[0].has("T"):
        documents = [documents[0].section(side) for side in SIDES]
    if not all(each.has("camera_matrix", "projection_matrix", "k") for each in documents):
        return None
    need_two(documents)
    left, right = map(_camera, SIDES, documents)
    names_model = all(each.text("distortion_model") not in ("", "unknown") for each in documents)
    return StereoCalibration(left, right, names_model=names_model or len(left.d) != 4)


def ost_documents(text: str, where: str) -> list[Document] | None:
    """A document for each camera of an ost.txt, or of camera_calibration_parsers' INI."""
    parts = re.split(r"(?im)^\s*\[image\]", re.sub("#.*", "", text))[1:]
    if not parts or not re.search(r"(?im)^\s*camera matrix", text):
        return None
    names = {"distortion": "d", "rectification": "r", "projection": "p"}
    parts.sort(key=lambda part: bool(re.search(r"(?i)right\]", part)))
    return [
        Document({names.get(k.lower(), k): v for k, v in _OST_KEY.findall(part)}, where)
        for part in parts
    ]


def need_two(documents: Sequence[Document]) -> None:
    if len(documents) != 2:
        raise Stereo3DError(
            f"{documents[0].where} describes {'one camera' if len(documents) < 2 else 'too many'}. "
            "Give --calibration twice: the left camera's file, then the right's."
        )


def _camera(side: str, document: Document) -> CameraInfo:
    matrix = document.numbers("camera_matrix", "k", count=9)
    names = "distortion_coefficients", "d", "dist_coeffs", "dist_coeff", "distortion", "dist"
    info = camera_info(
        side,
        document.size(),
        matrix,
        None if matrix is None else document.distortion(*names),
        document.numbers("rectification_matrix", "r", count=9),
        document.numbers("projection_matrix", "p", count=12),
        document.text("distortion_model", "camera_model", default="plumb_bob"),
    )
    across, down = (int(n) or 1 for n in document.scalars("binning_x", "binning_y", default=1))
    roi = document.section("roi").scalars("x_offset", "y_offset", "width", "height", default=0)
    x, y, width, height = map(int, roi)
    return replace(info, binning=(across, down), roi=(x, y, width, height))
