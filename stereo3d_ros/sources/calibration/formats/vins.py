"""VINS-Fusion's config, and the camodocal file of each camera that it names."""

from collections.abc import Sequence

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import invert_rigid
from stereo3d_ros.sources.calibration import lenses
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    Topics,
    camera_info,
    camera_matrix,
    flat,
    left_first,
)


def read_vins(documents: Sequence[Document], topics: Topics) -> StereoCalibration | None:
    config = documents[0]
    if len(documents) == 2 and all(each.has("projection_parameters") for each in documents):
        return StereoCalibration(_camera("left", config), _camera("right", documents[1]))
    if not config.has("cam0_calib", "projection_parameters"):
        return None
    if not config.has("cam1_calib"):
        raise Stereo3DError(
            f"{config.where} describes one camera. Give VINS's stereo config, with cam1_calib."
        )
    left, right = (_camera(side, config.linked(f"cam{n}_calib")) for n, side in enumerate(SIDES))
    transform = invert_rigid(config.transform("body_T_cam1")) @ config.transform("body_T_cam0")
    stereo = StereoCalibration(left, right, flat(transform))
    is_named = topics and topics[0].strip("/") == config.text("image0_topic").strip("/")
    return stereo if is_named else left_first(stereo, topics)


def _camera(side: str, document: Document) -> CameraInfo:
    model, size = document.text("model_type", default="MEI").upper(), document.size()
    lens = document.section("projection_parameters").merged(
        document.section("distortion_parameters")
    )
    if model == "KANNALA_BRANDT":  # it counts its terms from 2
        matrix = camera_matrix(*lens.scalars("mu", "mv", "u0", "v0"))
        return camera_info(side, size, matrix, lens.scalars("k2", "k3", "k4", "k5"), model=model)
    if model not in ("PINHOLE", "PINHOLE_FULL", "MEI"):
        raise Stereo3DError(
            f"{document.where}: the camera model '{model}' is not supported. "
            "Calibrate as PINHOLE, KANNALA_BRANDT or MEI."
        )
    terms = lens.scalars("k1", "k2", "p1", "p2")
    if model == "MEI":
        mirror = lenses.unified(document.section("mirror_parameters").scalars("xi")[0], terms)
        intrinsics = lens.scalars("gamma1", "gamma2", "u0", "v0")
        return lenses.refitted(side, size, mirror, intrinsics, document.where)
    terms = lens.scalars("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", default=0)
    return camera_info(side, size, camera_matrix(*lens.scalars("fx", "fy", "cx", "cy")), terms)
