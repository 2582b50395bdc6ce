"""What stereoCalibrate and stereoRectify give, under the names that people save it by."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import rigid
from stereo3d_ros.sources.calibration import lenses
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, Topics, camera_info, flat

_MARKS = (SIDES, ("l", "r"), ("0", "1"), ("1", "2"))
_MATRIX = "(?:mat|mats|matrix|mtx)?"
# Each is a key less its mark of the side, in lower case and without separators.
_STEMS = {
    "K": f"(?:cam|camera)?(?:[kma]|cm|mat|mats|matrix|mtx|intrinsics?){_MATRIX}",
    "D": "(?:cam|camera|lens)?(?:d|dc|kc|dist|distortions?)(?:co?eff?s?|coefficients?|params)?",
    "R": f"(?:cam|camera)?(?:r|rect|rectification|rectify|recttrans|rectrot){_MATRIX}",
    "P": f"(?:cam|camera)?(?:p|proj|projection){_MATRIX}",
    "xi": "xi",
}
_ROTATIONS = ("R", "rotation", "rotation_matrix", "rot", "rot_mat", "rot_matrix", "om", "rvec")
_TRANSLATIONS = ("T", "translation", "translation_vector", "translation_matrix", "trans")
_TRANSLATIONS_TOO = ("trans_vec", "trns", "tvec", "stereo_T", "T_stereo")


def read_opencv(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """One file, or intrinsics and extrinsics."""
    document = documents[0].merged(documents[-1]) if len(documents) > 1 else documents[0]
    nested = {f"{s}.{k}": v for s in SIDES for k, v in document.section(s).given.items()}
    document = Document(document.given | nested, document.where)
    keys = {what: _pair_of_keys(document, stem) for what, stem in _STEMS.items()}
    if not (keys["K"] or keys["P"]):
        return None
    rotations = *_ROTATIONS, "stereo_R", "R_stereo"
    has_extrinsics = document.has(*rotations) and keys["K"]
    if keys["P"] and has_extrinsics and not (keys["R"] and _are_rectified(document, keys["P"])):
        keys["P"] = ()
    model = document.text("distortion_model", "camera_model", "model", "model_type")
    for flag in filter(document.has, ("fisheye", "fisheye_model", "use_fisheye", "is_fisheye")):
        is_set = str(document.given[document.names[flag.replace("_", "")]]).lower()
        model = "plumb_bob" if is_set in ("0", "0.0", "false") else "fisheye"
    left, right = (_camera(document, keys, number, model or "plumb_bob") for number in (0, 1))
    names_model = bool(model or keys["xi"]) or len(left.d) != 4
    if keys["P"]:
        return StereoCalibration(left, right, names_model=names_model)
    rotation = document.rotation(*rotations)
    transform = rigid(rotation, document.need(*_TRANSLATIONS, *_TRANSLATIONS_TOO, count=3))
    return StereoCalibration(left, right, flat(transform), names_model=names_model)


def _pair_of_keys(document: Document, stem: str) -> tuple[str, ...]:
    """M1 and M2, mtx_l and mtx_r, LEFT.K and RIGHT.K, K0 and K1, and so on."""
    lone = None
    for (left, right), key in product(_MARKS, document.names):
        for found in re.finditer(left, key):
            before, after = key[: found.start()], key[found.end() :]
            if re.fullmatch(stem, before + after):
                if document.has(before + right + after):
                    return key, before + right + after
                lone = key if left != "l" else lone
    if lone and stem == _STEMS["D"]:
        raise Stereo3DError(
            f"{document.where} has the distortion of one camera only, {document.names[lone]}. "
            "Add the other's."
        )
    return ()


def _are_rectified(document: Document, keys: tuple[str, ...]) -> bool:
    """Some programs save K [R | T] as P."""
    left, right = (document.need(key, count=12) for key in keys)
    return np.allclose(left[4:7], right[4:7], atol=0.5) and not right[8:10].any()


def _camera(
    document: Document, keys: dict[str, tuple[str, ...]], number: int, model: str
) -> CameraInfo:
    side, size = SIDES[number], document.size()
    k, r, p, xi = (
        document.need(keys[what][number], count=count) if keys[what] else None
        for what, count in (("K", 9), ("R", 9), ("P", 12), ("xi", 1))
    )
    d = None
    if k is not None:
        d = document.distortion(keys["D"][number] if keys["D"] else f"D{number + 1}")
        if xi is not None:  # cv::omnidir
            lens = lenses.unified(xi[0], d)
            return lenses.refitted(side, size, lens, k[[0, 4, 2, 5]], document.where)
    return camera_info(side, size, k, d, None if p is None else r, p, model)
