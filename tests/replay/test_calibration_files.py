"""One distorted, slightly turned rig, written in each format."""

import cv2
import numpy as np
import pytest
import yaml

from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import project, rigid, transform_points
from stereo3d_ros.sources.calibration import read_stereo_calibration
from support.recordings import frames_of, keyed, write

SIZE = (320, 240)
K = [np.array([[f, 0, c], [0, f + 1, 118], [0, 0, 1]]) for f, c in ((260.0, 158), (262.0, 163))]
D = [np.array([-0.2, 0.05, 1e-3, -2e-5]), np.array([-0.18, 0.04, 0, 1e-3])]
ROTATION, OFFSET = cv2.Rodrigues(np.array([0.02, -0.01, 0.01]))[0], np.array([[-0.12], [2e-3], [0]])
RIGHT_FROM_LEFT = rigid(ROTATION, OFFSET)
R1, R2, P1, P2, *_ = cv2.stereoRectify(K[0], D[0], K[1], D[1], SIZE, ROTATION, OFFSET, alpha=0)
BODY_FROM_LEFT = rigid(cv2.Rodrigues(np.array([0.0, 0, 1.5]))[0], (0.1, 0.2, 0))


def dump(path, values):
    return write(path, yaml.safe_dump(values, default_flow_style=None))


def matrix(values):
    values = np.atleast_2d(values)
    return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().tolist()}


def pinhole(n):
    intrinsics = K[n][[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
    return {"camera_model": "pinhole", "intrinsics": intrinsics, "resolution": list(SIZE)}


def ros(folder):
    return [
        dump(
            folder / f"{side}.yaml",
            {
                "image_width": SIZE[0],
                "image_height": SIZE[1],
                "camera_matrix": matrix(K[n]),
                "distortion_model": "plumb_bob",
                "distortion_coefficients": matrix([*D[n], 0]),
                "rectification_matrix": matrix((R1, R2)[n]),
                "projection_matrix": matrix((P1, P2)[n]),
            },
        )
        for n, side in enumerate(("left", "right"))
    ]


def kalibr(folder):
    lens = [{"distortion_model": "radtan", "distortion_coeffs": d.tolist()} for d in D]
    right = pinhole(1) | lens[1] | {"T_cn_cnm1": RIGHT_FROM_LEFT.tolist()}
    return [dump(folder / "camchain.yaml", {"cam0": pinhole(0) | lens[0], "cam1": right})]


def euroc(folder):
    poses = BODY_FROM_LEFT, BODY_FROM_LEFT @ np.linalg.inv(RIGHT_FROM_LEFT)
    lens = [
        {"distortion_model": "radial-tangential", "distortion_coefficients": d.tolist()} for d in D
    ]
    return [
        dump(folder / side / "sensor.yaml", pinhole(n) | lens[n] | {"T_BS": matrix(poses[n])})
        for n, side in enumerate(("left", "right"))
    ]


def storage(path, **values):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in values.items():
        file.write(name, value)
    file.release()
    return path


def opencv(suffix, scale=1):
    lenses = {
        "cameraMatrix1": K[0],
        "distCoeffs1": D[0],
        "cameraMatrix2": K[1],
        "distCoeffs2": D[1],
    }
    return lambda folder: [
        storage(folder / f"stereo{suffix}", **lenses, R=ROTATION, T=OFFSET * scale)
    ]


def opencv_sample(folder):
    return [
        storage(folder / "intrinsics.yml", M1=K[0], D1=D[0], M2=K[1], D2=D[1]),
        storage(folder / "extrinsics.yml", R=ROTATION, T=OFFSET, R1=R1, R2=R2, P1=P1, P2=P2),
    ]


FORMATS = {
    "ros": ros,
    "kalibr": kalibr,
    "euroc": euroc,
    "opencv yaml": opencv(".yml"),
    "opencv xml": opencv(".xml"),
    "opencv json": opencv(".json"),
    "opencv sample": opencv_sample,
}
POINT = np.array([0.6, -0.4, 1.5])  # in the raw left optical frame


def spot_images():
    """What each raw camera sees of a light at POINT."""
    v, u = np.indices(SIZE[::-1])
    for n, pose in enumerate((np.eye(4), RIGHT_FROM_LEFT)):
        seen = transform_points(pose, POINT[None])
        x, y = cv2.projectPoints(seen, np.zeros(3), np.zeros(3), K[n], D[n])[0].ravel()
        yield (255 * np.exp(-((u - x) ** 2 + (v - y) ** 2) / 8)).astype(np.uint8)


def centre(image):
    moments = cv2.moments(image)
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def image_folders(folder, images):
    for side, image in zip(("left", "right"), images, strict=True):
        write(folder / side / "0.png", cv2.imencode(".png", image)[1].tobytes())
    return folder


@pytest.mark.parametrize("retyped", [False, True])
@pytest.mark.parametrize("name", FORMATS)
def test_a_light_appears_where_the_rectified_rig_says(name, retyped, tmp_path):
    paths = FORMATS[name](image_folders(tmp_path, spot_images()))
    for path in paths if retyped else ():
        text = path.read_text().replace("  ", "\t").replace("\n", "\r\n\r\n")
        path.write_bytes((text if "opencv" in name else text.upper()).encode("utf-8-sig"))
    for options in ({"calibration": paths}, {}):  # given, and found beside the images
        (frame,) = frames_of(tmp_path, **options)
        point = transform_points(np.linalg.inv(frame.image_from_optical), POINT)
        assert np.allclose(centre(frame.left), project(point, frame.rig.left_projection), atol=0.1)
        assert np.allclose(
            centre(frame.right), project(point, frame.rig.right_projection), atol=0.1
        )


@pytest.mark.parametrize("already", [False, True])
def test_images_are_rectified_only_if_they_are_not_yet(already, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (60, 84), np.uint8)
    wall = cv2.resize(noise, None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    images = wall[:, :-16].copy(), wall[:, 16:].copy()
    rectified = images
    if not already:
        pixels = np.indices(SIZE[::-1], np.float32)[::-1].reshape(2, -1).T[:, None].copy()
        maps = [
            cv2.undistortPoints(pixels, K[n], D[n], R=r, P=p).reshape(*SIZE[::-1], 2)
            for n, (r, p) in enumerate(((R1, P1), (R2, P2)))
        ]
        images = [
            cv2.remap(i, m, None, cv2.INTER_LINEAR) for i, m in zip(images, maps, strict=True)
        ]
    ros(image_folders(tmp_path, images))
    for option, is_right in ((None, True), (already, True), (not already, False)):
        (frame,) = frames_of(tmp_path, rectified=option)
        assert (cv2.absdiff(frame.right, rectified[1]).mean() < 8) == is_right


def test_kalibrs_topics_choose_the_cameras(tmp_path):
    (path,) = kalibr(tmp_path)
    chain = yaml.safe_load(path.read_text())
    chain["cam2"] = chain["cam1"] | {"T_cn_cnm1": rigid(np.eye(3), (-0.3, 0, 0)).tolist()}
    dump(path, {name: camera | {"rostopic": f"/{name}/image"} for name, camera in chain.items()})
    calibration = read_stereo_calibration([path], ("/cam1/image", "/cam2/image"))
    assert calibration.right_from_left[3] == pytest.approx(-0.3)


def edited(make, old, new):
    def edit(folder):
        paths = make(folder)
        assert old in paths[0].read_text()
        write(paths[0], paths[0].read_text().replace(old, new, 1))
        return paths

    return edit


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda folder: ros(folder)[::-1], "left and right are swapped"),
        (lambda folder: ros(folder)[:1], "one camera. Give --calibration twice"),
        (lambda folder: ros(folder)[:1] * 2, "no baseline.*--baseline"),
        (lambda folder: ros(folder) * 2, "Got 4 calibration files"),
        (lambda folder: [folder / "absent.yaml"], "Cannot read .*absent.yaml"),
        (lambda folder: [write(folder / "a.yaml", "")], "a.yaml is empty"),
        (lambda folder: [write(folder / "a.yaml", "name: robot")], "Found no stereo calibration"),
        (lambda folder: [write(folder / "a.txt", keyed(P2=P1))], "has no P3"),
        (lambda folder: [write(folder / "a.txt", keyed(P2=P1, P3=P2[:2]))], "P3 has 8 numbers"),
        (
            lambda folder: [write(folder / "a.txt", keyed(P2=P1 * [[3], [3], [1]], P3=P2))],
            "outside",
        ),
        (opencv(".yml", scale=1000), "millimetres"),
        (edited(ros, "image_width: 320", "image_width: 640"), "is 320x240, but .* 640x240"),
        (edited(ros, "260.0", "260,0"), "camera_matrix has 10 numbers and needs 9"),
        (edited(kalibr, "pinhole", "omni"), "cam0: the camera model 'omni' is not supported"),
        (edited(euroc, "260.0", ".nan"), "intrinsics: 'nan' is not a finite number"),
    ],
)
def test_a_wrong_calibration_is_named(make, message, tmp_path):
    with pytest.raises(Stereo3DError, match=message):
        FrontEnd(CameraSettings()).from_images(
            *spot_images(), read_stereo_calibration(make(tmp_path))
        )


def test_baseline_rescales_a_calibration_in_another_unit(tmp_path):
    calibration = read_stereo_calibration(opencv(".yml", scale=1000)(tmp_path))
    rig = FrontEnd(CameraSettings(baseline=0.12)).from_images(*spot_images(), calibration).rig
    assert rig.baseline == pytest.approx(0.12)
