"""The left image with the boxes drawn on it."""

from typing import TYPE_CHECKING

import numpy as np

from stereo3d_ros.channels import as_bgr
from stereo3d_ros.drawing import style
from stereo3d_ros.drawing.scene import Drawable, shown_boxes
from stereo3d_ros.drawing.style import Colour, Image
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import BOX_EDGES, Boxes, Floats, StereoRig

if TYPE_CHECKING:
    from stereo3d_ros.perception.tracking import Tracks

NEAR = 0.2  # m; edges are cut here, since a point behind the camera projects mirrored
BOLD = 5.0  # a box within this many of its own lengths gets thicker lines
FRONT_FACE = [0, 3, 7, 4]


def camera_view(
    image: Image, scene: Drawable, tracks: "Tracks | None" = None, truth: Boxes | None = None
) -> Image:
    """A BGR copy of the rectified left `image`, at any scale, with boxes and their labels.

    A box's front is tinted. `truth` is drawn in thin green lines.
    """
    view = as_bgr(image).copy()
    projection = _ground_projection(scene.rig, view)
    height = int(np.clip(view.shape[1] / 64, 14, 48))
    if truth is not None:
        for corners in truth.corners():
            _draw_box(view, corners, projection, style.TRUTH, 1, tint=False)

    boxes = shown_boxes(scene, tracks)
    distances = np.hypot(*boxes.centers[:, :2].T)
    all_corners, outlines = boxes.corners(), {}
    for index in np.argsort(-distances):
        colour = style.colour_of(boxes.labels[index])
        bold = distances[index] < BOLD * boxes.sizes[index, 0]
        thickness = max(round(height / 9) if bold else height // 18, 1)
        outlines[index] = _draw_box(view, all_corners[index], projection, colour, thickness)

    tags = style.Tags(view, height)
    nearer: list[Floats] = []
    for index, outline in reversed(outlines.items()):
        if outline is None:
            continue
        corner = outline[0] - (0, height + 1)
        if not any((low < corner).all() and (corner < high).all() for low, high in nearer):
            name = boxes.labels[index] + ("" if tracks is None else f" #{tracks.ids[index]}")
            colour = style.colour_of(boxes.labels[index])
            # A crowd gets shorter labels, and then none: the BEV has room for all.
            for words in (f"{name}, {distances[index]:.0f} m", f"{distances[index]:.0f} m"):
                if tags.place(words, [corner], style.UNKNOWN, colour):
                    break
        nearer.append(outline)

    if scene.blind:
        style.write(view, f"Cannot see: {scene.blind}", (0, 0), height * 3 // 2, plate=style.ALARM)
    return view


def _ground_projection(rig: StereoRig, view: Image) -> Floats:
    """(3, 4): the ground frame -> homogeneous pixels of `view`."""
    if rig.mounting is None:
        raise Stereo3DError("The scene's rig has no mounting. Draw the Detector's own Scene.")
    across, down = view.shape[1] / rig.width, view.shape[0] / rig.height
    scale = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
    return scale @ rig.left_projection @ rig.mounting.optical_from_ground


def _draw_box(
    view: Image,
    corners: Floats,
    projection: Floats,
    colour: Colour,
    thickness: int,
    tint: bool = True,
) -> Floats | None:
    """Draw (8, 3) ground-frame corners. Returns their (2, 2) pixel bounds, or None out of view."""
    points = corners @ projection[:, :3].T + projection[:, 3]
    edges = in_front(points[BOX_EDGES])
    if not len(edges):
        return None
    pixels = edges[..., :2] / edges[..., 2:]
    low, high = pixels.min(axis=(0, 1)), pixels.max(axis=(0, 1))
    if (high < 0).any() or (low >= view.shape[1::-1]).any():
        return None
    front = points[FRONT_FACE]
    if tint and (front[:, 2] >= NEAR).all():
        style.fill(view, front[:, :2] / front[:, 2:], colour, 0.25)
    style.lines(view, pixels, colour, thickness)
    return np.array([low, high])


def in_front(edges: Floats) -> Floats:
    """The parts of (N, 2, 3) homogeneous edges that lie beyond the near plane."""
    edges = edges[(edges[..., 2] >= NEAR).any(axis=1)]
    others = edges[:, ::-1]
    short = np.maximum(NEAR - edges[..., 2:], 0)
    return edges + (others - edges) * short / np.maximum(others[..., 2:] - edges[..., 2:], 1e-9)
