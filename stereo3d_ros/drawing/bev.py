"""The bird's-eye view (BEV): free, occupied and unknown space, with boxes, ids and velocities."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.drawing import style
from stereo3d_ros.drawing.scene import Drawable, reach_of, shown_boxes
from stereo3d_ros.drawing.style import Image
from stereo3d_ros.geometry import Boxes, Floats, StereoRig

if TYPE_CHECKING:
    from stereo3d_ros.perception.tracking import Tracks

MARGIN = 0.07  # of the picture's side, below the camera
RING_STEPS = (0.5, 1, 2, 5, 10, 20, 50, 100)  # m
ARROW_TIME = 0.5  # s; an arrow ends where its object will be after this long
MIN_SPEED = 1.0  # m/s; anything slower gets no arrow


@dataclass(frozen=True)
class _Canvas:
    """A square picture with the camera at the bottom centre, looking up."""

    image: Image
    reach: float  # m, from the camera to the top edge

    @property
    def size(self) -> int:
        return len(self.image)

    @property
    def scale(self) -> float:
        """Pixels in a metre."""
        return self.size * (1 - MARGIN) / self.reach

    @property
    def text_height(self) -> int:
        return max(self.size // 36, 13)

    def pixels(self, points: ArrayLike) -> Floats:
        """(..., 2 or more) ground frame, metres -> (..., 2) pixels."""
        camera = np.array([0.5, 1 - MARGIN]) * self.size - 0.5
        return camera - np.asarray(points)[..., 1::-1] * self.scale


def bev_view(
    scene: Drawable, tracks: "Tracks | None" = None, truth: Boxes | None = None, size: int = 640
) -> Image:
    """A (size, size, 3) BGR picture with the camera at the bottom, looking up."""
    occupancy = scene.occupancy
    canvas = _Canvas(np.full((size, size, 3), style.UNKNOWN, np.uint8), reach_of(scene))
    if occupancy is not None:
        _draw_space(canvas, occupancy)
    ring_labels = _draw_guides(canvas, scene.rig)
    if truth is not None:
        style.lines(canvas.image, canvas.pixels(truth.corners()[:, [0, 1, 2, 3, 0]]), style.TRUTH)
    _draw_boxes(canvas, shown_boxes(scene, tracks))
    tags = style.Tags(canvas.image, canvas.text_height)
    if tracks is not None:
        _draw_tracks(canvas, tracks, tags)
    for words, corner in ring_labels.items():
        tags.place(words, [corner], style.FAINT)
    _draw_legend(canvas, occupancy is not None, truth is not None)
    if scene.blind:
        style.write(canvas.image, "Cannot see", (0, 0), canvas.text_height * 2, plate=style.ALARM)
    return canvas.image


def _draw_space(canvas: _Canvas, occupancy: Any) -> None:
    grid, cells = occupancy.grid, occupancy.from_above()
    palette = np.full((256, 3), style.UNKNOWN, np.uint8)
    palette[0], palette[100] = style.FREE, style.OCCUPIED
    picture = palette[cells.astype(np.uint8)]  # rows run along x, columns along y
    step = grid.voxel * canvas.scale
    if step < 1:  # thin obstacles must not fall between pixels
        picture = cv2.dilate(picture, np.ones((int(1 / step) + 1,) * 2, np.uint8))
    u, v = canvas.pixels(grid.centers((0, 0, 0)))
    canvas.image[:] = cv2.warpAffine(
        picture,
        np.array([[-step, 0, u], [0, -step, v]]),
        (canvas.size, canvas.size),
        flags=cv2.INTER_LINEAR if step < 4 else cv2.INTER_NEAREST,
        borderValue=style.UNKNOWN,
    )


def _draw_guides(canvas: _Canvas, rig: StereoRig) -> dict[str, tuple[float, float]]:
    """Range rings, the edges of the view, and the camera. Returns each ring's label and place."""
    step = next((each for each in RING_STEPS if canvas.reach / each <= 7), RING_STEPS[-1])
    radii = np.arange(step, canvas.reach, step)
    left, right = np.arctan([rig.cx / rig.fx, (rig.cx - rig.width) / rig.fx])
    angles = np.linspace(left, right, 48)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])

    ruled = canvas.image.copy()
    style.lines(ruled, canvas.pixels(radii[:, None, None] * directions), style.FAINT)
    edges = directions[[0, -1], None] * np.array([[0], [2 * canvas.reach]])
    style.lines(ruled, canvas.pixels(edges), style.FAINT)
    cv2.addWeighted(ruled, 0.3, canvas.image, 0.7, 0, dst=canvas.image)

    height, labels = canvas.text_height, {}
    for radius in radii:
        words = f"{radius:g} m"
        u, v = canvas.pixels(radius * directions[-1])
        width, _ = style.text_size(words, height)
        if u + width > canvas.size:  # the ring leaves through the side: label it there
            side = canvas.size / 2 / canvas.scale
            u, v = canvas.size - width, canvas.pixels((max(radius**2 - side**2, 0) ** 0.5, 0))[1]
        labels[words] = u, v
    camera = np.array([(0, 0), (-0.4, 0.9), (0.4, 0.9)]) * height
    style.fill(canvas.image, canvas.pixels((0, 0)) + camera, style.TEXT)
    return labels


def _draw_boxes(canvas: _Canvas, boxes: Boxes) -> None:
    for corners, label in zip(canvas.pixels(boxes.corners()[:, :4]), boxes.labels, strict=True):
        colour, centre = style.colour_of(label), corners.mean(axis=0)
        # A pedestrian's true footprint is a few pixels across, and would be lost.
        radius = float(np.linalg.norm(corners[0] - centre))
        corners = centre + (corners - centre) * max(canvas.text_height / 3 / max(radius, 1e-6), 1)
        style.fill(canvas.image, corners, colour, 0.4)
        style.lines(canvas.image, [corners[[0, 1, 2, 3, 0]]], colour, 1 + canvas.size // 900)
        nose = [corners[0] * 0.6 + corners[1] * 0.4, (corners[0] + corners[3]) / 2]
        style.lines(canvas.image, [[*nose, corners[3] * 0.6 + corners[2] * 0.4]], colour)


def _draw_tracks(canvas: _Canvas, tracks: "Tracks", tags: style.Tags) -> None:
    boxes, height = tracks.boxes, canvas.text_height
    footprints = canvas.pixels(boxes.corners()[:, :4])
    for index in np.argsort(boxes.centers[:, 0]):
        colour = style.colour_of(boxes.labels[index])
        centre, velocity = boxes.centers[index], tracks.velocities[index]
        words, speed = f"#{tracks.ids[index]}", float(np.hypot(*velocity[:2]))
        if speed >= MIN_SPEED:
            start, end = canvas.pixels([centre, centre + velocity * ARROW_TIME])
            _draw_arrow(canvas, start, end, colour)
            words += f", {speed:.0f} m/s"
        u, v = footprints[index].T
        width, _ = style.text_size(words, height)
        row = v.mean() - height / 2
        places = [(u.min() - width - 3, row), (u.max() + 3, row)]
        if 0 <= u.mean() < canvas.size and v.max() >= 0:
            tags.place(words, places if centre[1] > 0 else places[::-1], colour, style.UNKNOWN)


def _draw_arrow(canvas: _Canvas, start: Floats, end: Floats, colour: style.Colour) -> None:
    along = (end - start) / np.linalg.norm(end - start) * canvas.text_height * 0.45
    across = np.array([-along[1], along[0]]) * 0.5
    style.lines(canvas.image, [[start, end]], colour, 1 + canvas.size // 900)
    style.fill(canvas.image, [end + along / 2, *(end - along / 2 + (across, -across))], colour)


def _draw_legend(canvas: _Canvas, space: bool, truth: bool) -> None:
    entries = [("free", style.FREE), ("occupied", style.OCCUPIED), ("unknown", style.UNKNOWN)]
    entries = (entries if space else []) + [("truth", style.TRUTH)] * truth
    height = canvas.text_height
    side, left = height * 2 // 3, height // 2
    for row, (name, colour) in enumerate(reversed(entries)):
        top = canvas.size - left - (row + 1) * height
        swatch = (left, top + height // 6), (left + side, top + height // 6 + side)
        cv2.rectangle(canvas.image, *swatch, colour, cv2.FILLED)
        cv2.rectangle(canvas.image, *swatch, style.FREE)
        style.write(canvas.image, name, (left + side + 2, top), height, style.FAINT)
