"""What camera drivers send, as dicts for `messages.cdr`."""

import cv2
import numpy as np

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED = "sensor_msgs/msg/CompressedImage"
INFO = "sensor_msgs/msg/CameraInfo"

BAYER = ("rggb", "bggr", "gbrg", "grbg")
ENCODINGS = (
    *("mono8", "8UC1", "mono16", "16UC1", "bgr8", "8UC3", "rgb8", "bgra8", "rgba8", "8UC4"),
    *("bgr16", "rgb16", "bgra16", "rgba16", "yuv422", "uyvy", "yuv422_yuy2", "yuyv"),
    *("nv12", "nv21", "nv24"),
    *(f"bayer_{pattern}{bits}" for pattern in BAYER for bits in (8, 16)),
)


def infos(rig, **changes):
    """The left and right CameraInfo of a rectified rig."""
    return [
        {
            "width": rig.width,
            "height": rig.height,
            "distortion_model": "plumb_bob",
            "d": np.zeros(5),
            "k": p[:, :3].copy(),
            "r": np.eye(3),
            "p": p,
            **changes,
        }
        for p in (rig.left_projection, rig.right_projection)
    ]


def raw(bgr, encoding="bgr8", padding=0, big_endian=False, bits=16):
    """A picture in any of ENCODINGS, made from each one's definition and not by OpenCV's codes."""
    pixels = _pixels(bgr, encoding)
    if "16" in encoding:
        scaled = np.rint(pixels * ((2**bits - 1) / 255))
        pixels = scaled.astype(">u2" if big_endian else "<u2")
    rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=170)
    return {
        "height": bgr.shape[0],
        "width": bgr.shape[1],
        "encoding": encoding,
        "is_bigendian": big_endian,
        "step": rows.shape[1],
        "data": rows.ravel(),
    }


def compressed(pixels, codec, described=None):
    data = cv2.imencode(f".{codec}", pixels)[1].ravel()
    return {"format": codec if described is None else described, "data": data}


def distorted(image, rig, coefficients, fisheye=False, rotation=None):
    """What a lens with the rig's K and this D shows, where a rectified one shows `image`."""
    matrix = rig.left_projection[:, :3].copy()
    grid = np.indices(image.shape[:2], np.float32)[::-1].transpose(1, 2, 0).reshape(-1, 1, 2)
    module = cv2.fisheye if fisheye else cv2
    rotation = np.eye(3) if rotation is None else rotation
    source = module.undistortPoints(grid, matrix, np.array(coefficients), R=rotation, P=matrix)
    source = source.reshape(*image.shape[:2], 2)
    return cv2.remap(image, source, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def shifted_pair(rig, disparity=12, seed=0):
    """BGR images of a textured wall."""
    coarse = np.random.default_rng(seed).integers(0, 256, (rig.height // 4, rig.width // 4, 3))
    wide = cv2.resize(coarse.astype(np.uint8), (rig.width + disparity, rig.height))
    return wide[:, : rig.width].copy(), wide[:, disparity:].copy()


def _pixels(bgr, encoding):
    blue, green, red = bgr.transpose(2, 0, 1)
    if encoding.startswith("mono") or encoding.endswith("C1"):
        return cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
    planes = {"b": blue, "g": green, "r": red, "a": np.full_like(red, 255)}
    if encoding.startswith("bayer_"):
        mosaic = np.empty_like(red)
        for at, colour in enumerate(encoding[6:10]):
            mosaic[at // 2 :: 2, at % 2 :: 2] = planes[colour][at // 2 :: 2, at % 2 :: 2]
        return mosaic
    order = {"8UC3": "bgr", "8UC4": "bgra"}.get(encoding, encoding.rstrip("816"))
    if set(order) <= set(planes):
        return np.dstack([planes[colour] for colour in order])

    bt601 = np.array([[25.0, 128.6, 65.5], [112, -74.2, -37.8], [-18.2, -93.8, 112]]) / 255
    y, u, v = np.rint(bgr @ bt601.T + (16, 128, 128)).astype(np.uint8).transpose(2, 0, 1)
    if encoding.startswith("nv"):
        step = 1 if encoding == "nv24" else 2
        chroma = np.dstack((v, u) if encoding == "nv21" else (u, v))[::step, ::step]
        return np.vstack([y, chroma.reshape(-1, y.shape[1])])
    chroma = np.dstack([u[:, ::2], v[:, ::2]]).reshape(y.shape)
    return np.dstack((chroma, y) if encoding in ("yuv422", "uyvy") else (y, chroma))
