"""Cameras that have drifted from their calibration, for the tests and the benchmark."""

from functools import cache

import cv2
import numpy as np

from stereo3d_ros.camera.correction import terms
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.geometry import Mounting, StereoRig, rigid

PERIOD_NS = 100_000_000
ROOM_RIG = StereoRig(260, 260, 159.5, 119.5, 0.15, 320, 240, mounting=Mounting(1.2))
_ROOM = np.array([[-2.0, -1.4, -4.0], [2.4, 1.2, 12.0]], np.float32)  # its corners, optical axes
_TEXEL = 0.02  # metres


@cache
def _wallpaper():
    noise = np.random.default_rng(0).normal(size=(2, 1024, 1024)).astype(np.float32)
    mixed = sum(s * cv2.GaussianBlur(n, (0, 0), s) for n, s in zip(noise, (2.5, 7), strict=True))
    return (128 + 130 * mixed).clip(0, 255).astype(np.uint8)


def room(pose, rig=ROOM_RIG):
    """A textured room from a (4, 4) pose: the pair, and the left (H, W, 3) points. It is quick."""
    v, u = np.indices((rig.height, rig.width), np.float32)
    rays = np.dstack([(u - rig.cx) / rig.fx, (v - rig.cy) / rig.fy, np.ones_like(u)])
    x, y, z = np.moveaxis(rays @ np.float32(pose[:3, :3].T) + np.float32(1e-9), 2, 0)
    images = []
    for offset in (rig.baseline, 0):
        eye = np.float32(pose[:3] @ (offset, 0, 0, 1))
        ends = zip(*(_ROOM - eye), (x, y, z), strict=True)
        depth = np.min([np.maximum(low / ray, high / ray) for low, high, ray in ends], 0)
        a, b, c = (start + depth * ray for start, ray in zip(eye, (x, y, z), strict=True))
        maps = (a + 0.7 * c) / _TEXEL, (b - 0.7 * c) / _TEXEL + 0.3 * a / _TEXEL
        images.append(cv2.remap(_wallpaper(), *maps, cv2.INTER_LINEAR, None, cv2.BORDER_WRAP))
    return images[1], images[0], rays * depth[..., None]


def pose_at(forward, turn=0.0):
    return rigid(cv2.Rodrigues(np.array([0, turn, 0.0]))[0], (0, 0, forward))


@cache
def walk(frames=128):
    """Pairs from a camera that goes down the room at 0.8 m/s, swaying."""
    return [room(pose_at(0.08 * n - 2, 0.1 * np.sin(n / 15)))[:2] for n in range(frames)]


def homography(rig, pitch=0.0, yaw=0.0, roll=0.0):
    """(3, 3): a camera's pixels -> its pixels once it is turned by these degrees."""
    matrix = rig.left_projection[:, :3]
    return matrix @ cv2.Rodrigues(np.radians([pitch, yaw, roll]))[0] @ np.linalg.inv(matrix)


def turned(image, rig, **degrees):
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REPLICATE}
    return cv2.warpPerspective(image, homography(rig, **degrees), image.shape[1::-1], **options)


def left_over(correction, **degrees):
    """The root mean square over the image of what it leaves of a turn: (disparity, rows), px."""
    rig = correction.rig
    pixels = np.mgrid[4 : rig.width : 8, 4 : rig.height : 8].reshape(2, -1).T.astype(float)
    true = cv2.perspectiveTransform(pixels[None], homography(rig, **degrees))[0]
    found = pixels + terms(rig, pixels) @ np.transpose([correction.disparity, correction.rows])
    return np.sqrt(np.mean((found - true) ** 2, axis=0))


def through_front_end(pairs, rig, **settings):
    """Each pair's frame, as the node and replay make it at 10 Hz."""
    front_end = FrontEnd(CameraSettings(mounting=rig.mounting, **settings))
    stereo = StereoCalibration.from_rig(rig)
    for number, (left, right) in enumerate(pairs):
        yield front_end.from_images(left, right, stereo, number * PERIOD_NS)


def write_folders(folder, pairs, rig):
    """An input for the commands. Returns the arguments that name it."""
    for side in ("left", "right"):
        (folder / side).mkdir(parents=True)
    for number, pair in enumerate(pairs):
        for side, image in zip(("left", "right"), pair, strict=True):
            cv2.imwrite(str(folder / side / f"{number:06}.bmp"), image)
    matrices = {"P2": rig.left_projection, "P3": rig.right_projection}
    lines = (f"{name}: {' '.join(map(str, p.flat))}\n" for name, p in matrices.items())
    (folder / "calib.txt").write_text("".join(lines))
    return [str(folder), "--calibration", str(folder / "calib.txt")]
