"""One distorted, slightly turned rig, written in each format."""

import json
import tarfile

import cv2
import numpy as np
import pytest
import yaml

from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import project, quaternion_from_rotation, rigid, transform_points
from stereo3d_ros.sources.calibration import read_stereo_calibration
from support.recordings import P_LEFT, P_RIGHT, frames_of, keyed, write, write_pairs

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


def spaced(values):
    return " ".join(f"{value:.9f}" for value in np.ravel(values))


def cv_matrix(name, values):
    """As ORB-SLAM's examples have it, with no space after `data:`."""
    rows, cols, data = matrix(values).values()
    return f"{name}: !!opencv-matrix\n  rows: {rows}\n  cols: {cols}\n  dt: d\n  data:{data}\n"


def lens_of(n):
    names = "fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"
    return dict(zip(names, [*pinhole(n)["intrinsics"], *D[n].tolist()], strict=True))


POSES = BODY_FROM_LEFT, BODY_FROM_LEFT @ np.linalg.inv(RIGHT_FROM_LEFT)


def ost(folder):
    text = "".join(
        f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n{SIZE[0]}\n\nheight\n{SIZE[1]}\n\n"
        f"[narrow_stereo/{side}]\n"
        + "".join(
            f"\n{name}\n" + "".join(f"{spaced(row)}\n" for row in rows)
            for name, rows in zip(
                ("camera matrix", "distortion", "rectification", "projection"),
                (K[n], [[*D[n], 0]], (R1, R2)[n], (P1, P2)[n]),
                strict=True,
            )
        )
        for n, side in enumerate(("left", "right"))
    )
    return [write(folder / "ost.txt", text)]


def archived(make):
    def pack(folder):
        with tarfile.open(folder / "calibrationdata.tar.gz", "w:gz") as archive:
            for file in make(folder / "loose"):
                archive.add(file, file.name)
        return [folder / "calibrationdata.tar.gz"]

    return pack


def named(form, marks, stems=("K", "D"), suffix=".yml"):
    def make(folder):
        values = {"R": ROTATION, "T": OFFSET} | {
            form.format(stem=stem, mark=mark): each[n]
            for stem, each in zip(stems, (K, D), strict=True)
            for n, mark in enumerate(marks)
        }
        if suffix == ".npz":
            np.savez(folder / "stereo.npz", **values, notes=np.array([{}], object))
            return [folder / "stereo.npz"]
        return [storage(folder / f"stereo{suffix}", **values)]

    return make


def zed(folder):
    text = ""
    for n, side in enumerate(("LEFT", "RIGHT")):
        middle = {"cx": K[n][0, 2] + 176, "cy": K[n][1, 2] + 68}
        for mode, changes in (("HD", {"fx": 700}), ("VGA", middle)):
            values = (lens_of(n) | changes).items()
            text += f"[{side}_CAM_{mode}]\n" + "".join(f"{k}={v}\n" for k, v in values) + "\n"
    text += (
        "[STEREO]\nBaseline=120\nTY=2\nTZ=0\nRX_VGA=0.02\nCV_VGA=-0.01\nRZ_VGA=0.01\nCV_HD=0.1\n"
    )
    return [write(folder / "SN1234.conf", text)]


def oak(folder):
    """Calibrated at twice the images' size. Both chains end in the colour camera."""
    doubled = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])
    cameras = [[0, {"extrinsics": {"toCameraSocket": -1, "rotationMatrix": []}}]]
    for n, (link, to) in enumerate(((RIGHT_FROM_LEFT, 2), (BODY_FROM_LEFT, 0))):
        offset = dict(zip("xyz", (100 * link[:3, 3]).tolist(), strict=True))
        extrinsics = {"rotationMatrix": link[:3, :3].tolist(), "translation": offset}
        camera = {"cameraType": 0, "width": 640, "height": 480}
        camera["intrinsicMatrix"] = (doubled @ K[n]).tolist()
        camera["distortionCoeff"] = [*D[n].tolist(), *[0] * 10]
        cameras.append([n + 1, camera | {"extrinsics": extrinsics | {"toCameraSocket": to}}])
    return [write(folder / "18443010.json", json.dumps({"cameraData": cameras}, indent=2))]


def open_vins(folder):
    lens = [{"distortion_model": "radtan", "distortion_coeffs": d.tolist()} for d in D]
    chain = {f"cam{n}": pinhole(n) | lens[n] | {"T_imu_cam": POSES[n].tolist()} for n in (0, 1)}
    text = yaml.safe_dump(chain, default_flow_style=None).replace("  - [", "    - [")
    text = "%YAML:1.0 # first\n\n" + text.replace("pinhole", "pinhole # a remark")
    return [write(folder / "kalibr_imucam_chain.yaml", text)]


def okvis(folder):
    cameras = [
        {
            "T_SC": POSES[n].ravel().tolist(),
            "image_dimension": list(SIZE),
            "distortion_coefficients": D[n].tolist(),
            "distortion_type": "radialtangential",
            "focal_length": pinhole(n)["intrinsics"][:2],
            "principal_point": pinhole(n)["intrinsics"][2:],
        }
        for n in (0, 1)
    ]
    return [dump(folder / "stereo.yaml", {"cameras": cameras})]


def svo(folder):
    cameras = [
        {
            "T_B_C": matrix(POSES[n]),
            "camera": {
                **{"image_width": SIZE[0], "image_height": SIZE[1], "type": "pinhole"},
                "intrinsics": matrix(pinhole(n)["intrinsics"]),
                "distortion": {"type": "radial-tangential", "parameters": matrix(D[n])},
            },
        }
        for n in (0, 1)
    ]
    return [dump(folder / "stereo.yaml", {"cameras": cameras})]


def basalt(folder):
    names = "px", "py", "pz", "qx", "qy", "qz", "qw"
    poses = [[*pose[:3, 3], *quaternion_from_rotation(pose)] for pose in POSES]
    rest = dict.fromkeys(("k3", "k4", "k5", "k6"), 0)
    values = {
        "T_imu_cam": [dict(zip(names, pose, strict=True)) for pose in poses],
        "intrinsics": [
            {"camera_type": "pinhole-radtan8", "intrinsics": lens_of(n) | rest} for n in (0, 1)
        ],
        "resolution": [SIZE, SIZE],
    }
    return [write(folder / "calib.json", json.dumps({"value0": values}))]


def orb_slam_2(folder):
    text = "%YAML:1.0\nCamera.fx: 250.0\nCamera.bf: 30\nViewer.PointSize:2\n"
    for n, side in enumerate(("LEFT", "RIGHT")):
        text += f"{side}.width: {SIZE[0]}\n{side}.height: {SIZE[1]}\n"
        for key, values in zip("KDRP", (K, D, (R1, R2), (P1, P2)), strict=True):
            text += cv_matrix(f"{side}.{key}", values[n])
    return [write(folder / "rig.yaml", text)]


def orb_slam_3(folder):
    text = '%YAML:1.0\nCamera.type: "PinHole"\nCamera.width: 320\nCamera.height: 240\n'
    text += "".join(f"Camera{n + 1}.{k}: {v}\n" for n in (0, 1) for k, v in lens_of(n).items())
    text += cv_matrix("Stereo.T_c1_c2", np.linalg.inv(RIGHT_FROM_LEFT))
    return [write(folder / "rig.yaml", text)]


def vins(folder):
    text = "%YAML:1.0\n"
    for n in (0, 1):
        lines = [f"   {key}: {value}\n" for key, value in lens_of(n).items()]
        head = "%YAML:1.0\n---\nmodel_type: PINHOLE\nimage_width: 320\nimage_height: 240\n"
        parts = head, "projection_parameters:\n", *lines[:4], "distortion_parameters:\n", *lines[4:]
        write(folder / f"cam{n}.yaml", "".join(parts))
        text += f'cam{n}_calib: "cam{n}.yaml"\n' + cv_matrix(f"body_T_cam{n}", POSES[n])
    return [write(folder / "config.yaml", text)]


def kitti_raw(folder):
    values = {}
    for n, pose in enumerate((np.eye(4), RIGHT_FROM_LEFT)):
        raw = {"S": SIZE, "K": K[n], "D": [*D[n], 0], "R": pose[:3, :3], "T": pose[:3, 3]}
        rectified = {"S_rect": (300, 200), "P_rect": (P1, P2)[n]}
        values |= {f"{key}_0{n}": each for key, each in (raw | rectified).items()}
    return [write(folder / "perspective.txt", "calib_time: 09-Jan-2012\n" + keyed(**values))]


FORMATS = {
    "ost": ost,
    "tar": archived(ros),
    "tar of ost": archived(ost),
    "opencv mtx_l": named("{stem}_{mark}", "lr", ("mtx", "dist")),
    "opencv K0": named("{stem}{mark}", "01", suffix=".json"),
    "opencv cameraDistcoeffL": named("camera{stem}{mark}", "LR", ("Matrix", "Distcoeff")),
    "opencv npz": named("{mark}_{stem}", ("left", "right"), ("intrinsic", "distortion"), ".npz"),
    "oak json": oak,
    "openvins": open_vins,
    "okvis": okvis,
    "svo": svo,
    "basalt json": basalt,
    "opencv orb-slam 2": orb_slam_2,
    "opencv orb-slam 3": orb_slam_3,
    "opencv vins": vins,
    "kitti raw": kitti_raw,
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
    for path in paths if retyped and paths[0].suffix not in (".gz", ".npz") else ():
        text = path.read_text().replace("  ", "\t").replace("\n", "\r\n\r\n")
        path.write_bytes(
            (text if "open" in name or "json" in name else text.upper()).encode("utf-8-sig")
        )
    for options in ({"calibration": paths}, {}):  # given, and found beside the images
        (frame,) = frames_of(tmp_path, **options)
        assert_the_light_is_in_place(frame)


def assert_the_light_is_in_place(frame, within=0.1):
    point, rig = transform_points(np.linalg.inv(frame.image_from_optical), POINT), frame.rig
    assert np.allclose(centre(frame.left), project(point, rig.left_projection), atol=within)
    assert np.allclose(centre(frame.right), project(point, rig.right_projection), atol=within)


def test_a_zeds_section_is_chosen_by_the_images_size(tmp_path):
    (path,) = zed(image_folders(tmp_path, (np.pad(i, ((68,), (176,))) for i in spot_images())))
    (frame,) = frames_of(tmp_path)
    assert_the_light_is_in_place(frame, 0.2)
    with pytest.raises(Stereo3DError, match=r"is 320x240, but .* is for 1280x720, 672x376"):
        FrontEnd(CameraSettings()).from_images(*spot_images(), read_stereo_calibration([path]))


@pytest.mark.parametrize(
    ("text", "right_cx"),
    [
        (
            "cam0=[260 0 158; 0 260 118; 0 0 1]\ncam1=[260 0 170; 0 260 118; 0 0 1]\ndoffs=12\n"
            "baseline=120.000\nwidth=320\nheight=240\nndisp=64\n",
            170,
        ),
        (
            "%YAML:1.0\nCamera.fx: 260.0\nCamera.fy: 260.0\nCamera.cx: 158.0\nCamera.cy: 118.0\n"
            "Camera.k1: 0.0\nCamera.bf: 31.2\n",
            None,
        ),
        (
            '%YAML:1.0\nCamera.type: "Rectified"\nCamera1.fx: 260.0\nCamera1.fy: 260.0\n'
            "Camera1.cx: 158.0\nCamera1.cy: 118.0\nStereo.b: 0.12\n",
            None,
        ),
        (
            "P_rect_101: 260 0 158 0 0 260 118 0 0 0 1 0\n"
            "P_rect_103: 260 0 158 -31.2 0 260 118 0 0 0 1 0\n",
            None,
        ),
    ],
    ids=["Middlebury", "ORB-SLAM 2", "ORB-SLAM 3", "DrivingStereo"],
)
def test_a_rectified_pairs_file(text, right_cx, tmp_path):
    write(tmp_path / "calib.txt", text)
    for name, image in zip(("im0", "im1"), spot_images(), strict=True):
        cv2.imwrite(str(tmp_path / f"{name}.png"), image)
    (frame,) = frames_of(tmp_path)
    rig = frame.rig
    assert (rig.fx, rig.fy, rig.cx, rig.cy, rig.right_cx) == (260, 260, 158, 118, right_cx)
    assert rig.baseline == pytest.approx(0.12)


def test_each_frame_may_have_its_own_file(tmp_path):
    write_pairs(tmp_path / "left", tmp_path / "right", "ab")
    for name, scale in (("a", 1), ("b", 2)):
        write(tmp_path / "calib" / f"{name}.txt", keyed(P2=P_LEFT, P3=P_RIGHT * [1, 1, 1, scale]))
    assert [frame.rig.baseline for frame in frames_of(tmp_path)] == [0.5, 1]


def wide_lens(model, point):
    """Each model's parameters and its pixel for a point, as its paper writes the projection."""
    (x, y, z), d = point, np.linalg.norm(point)
    if model == "omni":
        u, v = x / (z + 1.8 * d), y / (z + 1.8 * d)
        return [1.8, 500, 500], np.array([u, v]) * 500 * (1 - 0.1 * (u * u + v * v))
    if model == "ds":
        depth = 0.58 * np.linalg.norm([x, y, z - 0.2 * d]) + 0.42 * (z - 0.2 * d)
        return [-0.2, 0.58, 140, 140], np.array([x, y]) * 140 / depth
    depth = 0.6 * np.sqrt(1.1 * (x * x + y * y) + z * z) + 0.4 * z
    return [0.6, 1.1, 260, 260], np.array([x, y]) * 260 / depth


@pytest.mark.parametrize("model", ["omni", "ds", "eucm"])
def test_other_wide_lenses_are_refitted(model, tmp_path):
    (path,) = kalibr(tmp_path)
    chain, images, (v, u) = yaml.safe_load(path.read_text()), [], np.indices(SIZE[::-1])
    for camera, pose in zip(chain.values(), (np.eye(4), RIGHT_FROM_LEFT), strict=True):
        parameters, (x, y) = wide_lens(model, transform_points(pose, POINT))
        camera.update(camera_model=model, intrinsics=[*parameters, 160, 120])
        camera["distortion_coeffs"] = [-0.1, 0, 0, 0] if model == "omni" else []
        images.append((255 * np.exp(-((u - 160 - x) ** 2 + (v - 120 - y) ** 2) / 4)).astype("B"))
    stereo = read_stereo_calibration([dump(path, chain)])
    assert_the_light_is_in_place(FrontEnd(CameraSettings()).from_images(*images, stereo), 0.2)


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


def test_cam0_may_be_the_right_camera(tmp_path):
    (path,) = open_vins(image_folders(tmp_path, spot_images()))
    write(
        path,
        path.read_text().replace("cam0", "cam2").replace("cam1", "cam0").replace("cam2", "cam1"),
    )
    assert_the_light_is_in_place(*frames_of(tmp_path))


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
        (
            lambda folder: [write(folder / "a.pkl", b"\x80\x04\0\0\1")],
            "Found no .* ZED.* Middlebury",
        ),
        (lambda folder: [write(folder / "a.conf", "[a]\nb: [\n")], "Found no .* ORB-SLAM"),
        (lambda folder: [write(folder / "a.xml", "<robot/>")], "Found no stereo calibration"),
        (
            lambda folder: [write(folder / "a.yml", "%YAML:1.0\nK1: " + "[" * 4001)],
            "not valid YAML",
        ),
        (lambda folder: [write(folder / "a.tar.gz", "no archive")], "Cannot read .*a.tar.gz"),
        (named("{stem}{mark}", "LR", ("K", "lensTerms")), "distortion .* lensTermsL, lensTermsR"),
        (edited(ros, "distortion_coefficients", "lens"), "no distortion .* lens may hold it"),
        (edited(opencv(".yml"), "distCoeffs2", "other"), "distortion of one camera only"),
        (edited(zed, "CV_VGA=-0.01\n", ""), "CV_VGA"),
        (edited(vins, '"cam1.yaml"', '"absent.yaml"'), "cam1_calib is .*absent.yaml"),
        (
            lambda folder: [
                storage(folder / "a.yml", K1=K[0].T, D1=D[0], K2=K[1].T, D2=D[1], R=R1, T=OFFSET)
            ],
            "left camera's K is not a camera matrix.*transposed",
        ),
        (
            lambda folder: [
                storage(folder / "a.yml", K1=K[0], D1=D[0], K2=K[1], D2=D[1], R=K[0], T=OFFSET)
            ],
            "a.yml, R is not a rotation",
        ),
        (edited(kalibr, "[0.0, 0.0, 0.0, 1.0]", "[0.1, 0, 0, 1]"), "T_cn_cnm1 is not a transform"),
        (edited(ros, "image_width: 320", "image_width: 640"), "is 320x240, but .* 640x240"),
        (edited(ros, "260.0", "260,0"), "camera_matrix has 10 numbers and needs 9"),
        (edited(kalibr, "pinhole", "fov"), "cam0: the camera model 'fov' is not supported"),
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
