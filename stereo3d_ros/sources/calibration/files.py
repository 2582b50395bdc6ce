"""Finding calibration files, and telling their format from what they hold."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stereo3d_ros.camera.correction import FORMAT as CORRECTION_FORMAT
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import GeometryError
from stereo3d_ros.sources.calibration.archives import archived_documents
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.formats import kalibr
from stereo3d_ros.sources.calibration.formats.key_values import read_key_values
from stereo3d_ros.sources.calibration.formats.kitti import read_kitti
from stereo3d_ros.sources.calibration.formats.middlebury import read_middlebury
from stereo3d_ros.sources.calibration.formats.oak import read_oak
from stereo3d_ros.sources.calibration.formats.opencv import read_opencv
from stereo3d_ros.sources.calibration.formats.orb_slam import read_orb_slam
from stereo3d_ros.sources.calibration.formats.ros import ost_documents, read_ros
from stereo3d_ros.sources.calibration.formats.vins import read_vins
from stereo3d_ros.sources.calibration.formats.zed import read_zed
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, Topics
from stereo3d_ros.sources.names import stereo_pairs
from stereo3d_ros.text import MAX_YAML_BYTES, read_text

_FORMATS = (
    "ROS's two camera YAML files, ost.txt or calibrationdata.tar.gz; OpenCV's stereo matrices in "
    "YAML, XML, JSON or .npz; a ZED's .conf; an OAK's JSON; Kalibr's camchain; EuRoC's two "
    "sensor.yaml; the settings of OpenVINS, OKVIS, SVO, Basalt, ORB-SLAM or VINS; or KITTI's or "
    "Middlebury's calib file"
)
_READERS = (
    *(kalibr.read_euroc, kalibr.read_kalibr, kalibr.read_okvis, kalibr.read_basalt),
    *(read_oak, read_vins, read_orb_slam),
)
_SUFFIXES = (".yaml", ".yml", ".xml", ".json", ".txt", ".conf", ".ini", ".npz", ".gz")
_USUAL_NAME = re.compile(r"calib|camchain|imucam|stereo|^SN\d+\.conf|^ost\.txt|^perspective", re.I)
_KNOWN_KEY = re.compile(r"(?im)opencv|^\W*(?:camera\w*|intrinsics|cam0|[kmp]1?|image_width)\W*:")


def read_stereo_calibration(paths: Sequence[Path], topics: Topics = None) -> StereoCalibration:
    """One file for the pair, or two: left then right, or OpenCV's intrinsics and extrinsics."""
    if not 1 <= len(paths) <= 2:
        raise Stereo3DError(
            f"Got {len(paths)} calibration files. Give one for the pair, or left then right."
        )
    origin = " and ".join(map(str, paths))
    try:
        calibration = _read([Path(path) for path in paths], topics)
    except GeometryError as error:
        raise Stereo3DError(str(error)) from None
    if calibration is None:
        raise Stereo3DError(f"Found no stereo calibration in {origin}. Give {_FORMATS}.")
    return replace(calibration, origin=origin)


def _read(paths: list[Path], topics: Topics) -> StereoCalibration | None:
    documents: list[Document] = []
    for path in paths:
        if (found := archived_documents(path)) is None:
            if (text := _text(path)) is None:
                return None
            if f'"{CORRECTION_FORMAT}"' in text:
                raise Stereo3DError(
                    f"{path} is a correction, which goes on top of a calibration. Give it as "
                    "--correction, or to the node as 'correction'."
                )
            calibration = (
                read_zed(text, str(path))
                or read_key_values(path, text)
                or read_middlebury(path, text)
                or read_kitti(path, text, topics)
            )
            if calibration:
                return calibration
            found = ost_documents(text, str(path)) or _parsed(path, text)
        if not found:
            return None
        documents += found
    # A pair's sections that ROS wrote would pass for OpenCV's, but for their sizes and models.
    is_ros = documents[0].section("left").has("camera_matrix", "k")
    for reader in (*_READERS, *((read_ros, read_opencv) if is_ros else (read_opencv, read_ros))):
        if (calibration := reader(documents, topics)) is not None:
            return calibration
    return None


def _text(path: Path) -> str | None:
    """None for a file that is no text."""
    try:
        text = read_text(path, MAX_YAML_BYTES)
    except Stereo3DError as error:
        if error.__cause__ or (path.suffix.lower() in _SUFFIXES and "MB" in str(error)):
            raise
        return None
    if not text.strip():
        raise Stereo3DError(f"{path} is empty. Save the calibration again.")
    return text


def _parsed(path: Path, text: str) -> list[Document]:
    """A fault of syntax is worth telling only in a file that is meant as one of the formats."""
    try:
        return [Document.read(path)]
    except Stereo3DError:
        if path.suffix.lower() in _SUFFIXES[:4] and _KNOWN_KEY.search(text):
            raise
        return []


def find_calibration(left: Path, right: Path) -> tuple[Path, ...]:
    """The calibration files in or beside two image folders."""
    inside = [[f for f in _candidates(folder) if f.suffix != ".txt"] for folder in (left, right)]
    if len(inside[0]) == len(inside[1]) == 1:
        return inside[0][0], inside[1][0]
    return find_calibration_in(left.parent)


def find_calibration_in(root: Path) -> tuple[Path, ...]:
    """The calibration files in a folder, or in its calib/ or calibration/."""
    folders = [root, *(root / name for name in ("calib", "calibration") if (root / name).is_dir())]
    files = {
        str(file.relative_to(root)): file for folder in folders for file in _candidates(folder)
    }
    markup = [name for name in files if not name.lower().endswith(".txt")]
    pairs = stereo_pairs(markup) + [
        (name, other) for name in markup if (other := name.replace("intrin", "extrin")) != name
    ]
    found: list[tuple[str, ...]] = [(name,) for name in markup if _holds(files[name], "cam1_calib")]
    found = (
        found
        or [pair for pair in pairs if pair[1] in files]
        or [(name,) for name in files if _USUAL_NAME.search(name)]
        or [(name,) for name in markup if _holds(files[name], r"cameraData|T_imu_cam|Camera1?\.fx")]
    )
    if len(found) == 1:
        return tuple(files[name] for name in found[0])
    choices = "; ".join(" + ".join(names) for names in found)
    problem = f"several calibrations ({choices})" if found else "no calibration file"
    raise Stereo3DError(
        f"{root} has {problem}. Give --calibration FILE, or --calibration twice: left, then right."
    )


def _candidates(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES)
    return sorted(file for file in files if not file.name.startswith("."))


def _holds(path: Path, pattern: str) -> bool:
    with suppress(Stereo3DError):
        return re.search(pattern, read_text(path, MAX_YAML_BYTES)) is not None
    return False
