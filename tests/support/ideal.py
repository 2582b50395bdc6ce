"""A back end that knows the true depth, and simple worlds for it to look at."""

import cv2
import numpy as np

from stereo3d_ros import Detector
from stereo3d_ros.geometry import Mounting, StereoRig, VoxelGrid, transform_points
from stereo3d_ros.model.spec import ModelSpec

SPEC = ModelSpec(
    name="ideal",
    classes=("Car", "Pedestrian", "Cyclist"),
    volume=VoxelGrid((0, -32, -1.2), 0.4, (160, 160, 10)),
    disparity_stride=4,
)
CAR_RIG = StereoRig(720, 720, 610, 173, 0.54, 1242, 375, mounting=Mounting(1.65))
ROBOT_RIG = StereoRig(385, 385, 323, 242, 0.095, 640, 480, mounting=Mounting(0.5, 0.1))


class IdealBackend:
    """Answers as a perfect network would. It learns the view from the graph's inputs alone.

    Set `rig` and `depth` (of its left image, NaN where matching fails), and `peaks` if wanted.
    """

    name, device = "ideal", "none"

    def __init__(self, spec=SPEC, noise=0.0):
        self.spec, self.noise = spec, noise
        self.rig = self.depth = self.inputs = None
        self.peaks = []
        self.runs, self.closed = 0, False

    def run(self, inputs):
        self.inputs, self.runs = inputs, self.runs + 1
        stride = self.spec.disparity_stride
        height, width = inputs["left"].shape[1:3]
        v, u = np.indices((height // stride, width // stride)) * stride + (stride - 1) / 2
        left, right = inputs["projections"].astype(float)
        across, down, axis = left[:, :3] / np.linalg.norm(left[2, :3])
        fx, fy = np.linalg.norm(np.cross([across, down], axis), axis=1)
        column = (u - across @ axis) / fx * self.rig.fx + self.rig.cx
        row = (v - down @ axis) / fy * self.rig.fy + self.rig.cy
        # Padding repeats the edge, so a network sees a confident surface there too.
        depth = self.depth[
            np.rint(row - 1e-3).astype(int).clip(0, self.rig.height - 1),
            np.rint(column - 1e-3).astype(int).clip(0, self.rig.width - 1),
        ]
        confident = ~np.isnan(depth)
        disparity = np.where(confident, (left[0, 3] - right[0, 3]) / depth, 7.0)
        noise = cv2.blur(np.random.default_rng(0).normal(size=u.shape), (3, 3))
        disparity = np.maximum(disparity + 3 * self.noise * noise, 0.1)

        points = np.stack([u, v, disparity, np.ones_like(u)], -1) @ inputs["pixel_to_voxel"].T
        cells = np.floor(points[..., :3] / points[..., 3:]).astype(int)
        shape = inputs["grid_shape"].astype(int)
        kept = confident & ((cells >= 0) & (cells < shape)).all(-1)
        flat = np.ravel_multi_index(cells.transpose(2, 0, 1), shape, mode="clip")
        boxes = np.zeros((64, 9), np.float32)
        boxes[: len(self.peaks)] = np.reshape(self.peaks, (-1, 9))
        return {
            "boxes": boxes,
            "disparity": disparity.astype(np.float32),
            "confidence": confident.astype(np.float32),
            "voxels": np.where(kept, flat, -1).astype(np.int32),
        }

    def close(self):
        self.closed = True


def textured_pair(rig, seed=0):
    """Two grey images that differ and have texture, and so are not blind."""
    coarse = np.random.default_rng(seed).integers(0, 256, (2, 30, 40), np.uint8)
    return tuple(cv2.resize(each, (rig.width, rig.height)) for each in coarse)


def depth_of(rig, blocks=(), ground=lambda x, y: 0 * x):
    """(H, W) depth of a height field and of blocks ((x0, x1), (y0, y1), (z0, z1)); inf for sky."""
    v, u = np.indices((rig.height, rig.width), np.float32)
    optical = np.stack([(u - rig.cx) / rig.fx, (v - rig.cy) / rig.fy, np.ones_like(u)], -1)
    camera = np.array([0, 0, rig.mounting.height], np.float32)
    rays = (transform_points(rig.mounting.ground_from_optical, optical) - camera).transpose(2, 0, 1)
    rays = np.where(rays == 0, np.float32(1e-9), rays)
    depth = np.full(u.shape, np.inf, np.float32)
    if ground is not None:
        x, y, z = rays
        near, far = np.zeros_like(u), np.full_like(u, 256)
        for _ in range(17):
            middle = (near + far) / 2
            under = camera[2] + z * middle < ground(x * middle, y * middle)
            near, far = np.where(under, near, middle), np.where(under, middle, far)
        depth = np.where(far < 256, far, depth)
    for block in blocks:
        low, high = (np.array(block, np.float32).T - camera)[..., None, None] / rays
        enters, leaves = np.minimum(low, high).max(0), np.maximum(low, high).min(0)
        depth = np.where((enters > 0) & (enters < leaves), np.minimum(depth, enters), depth)
    return depth


def look(detector, rig, depth, *, mounting_known=True):
    """The scene that a detector with an `IdealBackend` makes of this depth."""
    detector.backend.rig, detector.backend.depth = rig, depth
    return detector(*textured_pair(rig), rig if mounting_known else rig.with_mounting(None))


def see(rig, depth, *, mounting_known=True, noise=0.0, **options):
    """`look`, with a new detector."""
    detector = Detector(backend=IdealBackend(noise=noise), **options)
    return look(detector, rig, depth, mounting_known=mounting_known)
