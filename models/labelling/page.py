"""labels.html: one file that shows what a label folder holds."""

import base64
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import jinja2
import numpy as np

from stereo3d_models.data.sample import IGNORED
from stereo3d_models.labelling.dataset import LabelledFrame
from stereo3d_models.labelling.folder import PAGE, LabelFolder
from stereo3d_ros.camera.pixels import read_image
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.drawing import bev_view, camera_view
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import Boxes, StereoRig, boxes_from_kitti
from stereo3d_ros.sources.kitti import KittiLabels, read_labels

MOST_PICTURES = 120
_HEIGHT = 320  # px
_IGNORED_COLOUR = (0, 200, 255)


class _Shown(NamedTuple):
    """What the views read of a scene."""

    boxes: Boxes
    rig: StereoRig
    occupancy: None = None
    blind: None = None


def write_page(folder: LabelFolder, frames: Sequence[LabelledFrame]) -> dict[str, Counter[str]]:
    """From the label files, so that edits show. Returns each split's count of rows by type."""
    training, counts, labels = folder.root / "training", dict[str, Counter[str]](), {}
    for frame in frames:
        path = training / f"label_2/{frame.name}.txt"
        labels[frame.name] = read_labels(path) if path.is_file() else KittiLabels.empty()
        counts.setdefault(frame.split, Counter()).update(labels[frame.name].types.tolist())
    present = [frame for frame in frames if (training / f"image_2/{frame.name}.png").is_file()]
    chosen = np.linspace(0, len(present) - 1, min(len(present), MOST_PICTURES)).round().astype(int)
    pictures = [
        (frame, _picture(training, frame, labels[frame.name]), Counter(labels[frame.name].types))
        for frame in (present[index] for index in chosen)
    ]
    template = (Path(__file__).parent / "page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        recordings=folder.manifest.recordings,
        frames=Counter(frame.recording.number for frame in frames),
        splits={frame.recording.number: frame.split for frame in frames},
        counts=counts,
        classes=sorted({name for each in counts.values() for name in each} - {IGNORED}),
        pictures=pictures,
        ignored=IGNORED,
    )
    write_file(folder.root / PAGE, page.encode(errors="replace"))
    return counts


def _picture(training: Path, frame: LabelledFrame, labels: KittiLabels) -> str:
    """The camera view beside the BEV, as a JPEG in base64."""
    rig = frame.observation.rig
    assert rig.mounting is not None
    scale = _HEIGHT / rig.height
    image = as_bgr(read_image(training / f"image_2/{frame.name}.png"))
    image = cv2.resize(image, (round(rig.width * scale), _HEIGHT), interpolation=cv2.INTER_AREA)
    for x1, y1, x2, y2 in (labels.boxes_2d[labels.types == IGNORED] * scale).astype(int).tolist():
        cv2.rectangle(image, (x1, y1), (x2, y2), _IGNORED_COLOUR)
        cv2.line(image, (x1, y1), (x2, y2), _IGNORED_COLOUR, 1, cv2.LINE_AA)
    objects = labels[(labels.dimensions > 0).all(1)]
    rows = np.column_stack([objects.dimensions, objects.locations, objects.rotations])
    scene = _Shown(boxes_from_kitti(rows, objects.types, rig.mounting), rig)
    both = np.hstack([camera_view(image, scene), bev_view(scene, size=_HEIGHT)])
    jpeg = cv2.imencode(".jpg", both, [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
    return base64.b64encode(jpeg.tobytes()).decode()
