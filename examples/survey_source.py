"""A survey: NAME_a.png, NAME_b.png, and a survey.json with the rig and each frame's boxes.

docs/development/contributing.md says how to add it to the package.
"""

import json
from functools import partial
from pathlib import Path

from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.sources import Truth, records
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.calibration import StereoCalibration
from stereo3d_ros.sources.image_files import Entry, FileSource
from stereo3d_ros.sources.kitti import labels_from_boxes
from stereo3d_ros.sources.options import SourceOptions
from stereo3d_ros.text import read_text


def open_survey(path: Path, options: SourceOptions) -> Source | None:
    if not (path / "survey.json").is_file():
        return None
    survey = json.loads(read_text(path / "survey.json"))
    rig = records.rig_from_json(survey["rig"])

    def truth(name: str, _: StereoRig) -> Truth:
        boxes = records.boxes_from_json(survey["boxes"][name])  # in the rig's ground frame
        return Truth(labels=labels_from_boxes(boxes, rig))

    entries = [
        Entry(
            name,
            path / f"{name}_a.png",
            path / f"{name}_b.png",
            calibration=partial(StereoCalibration.from_rig, rig),
            mounting=rig.mounting,
            truth=partial(truth, name),
        )
        for name in survey["boxes"]
    ]
    return FileSource(path, "survey", options, entries)
