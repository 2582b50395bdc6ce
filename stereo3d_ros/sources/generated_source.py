"""The input `generated:SEED`: a street that is rendered as it is read."""

from collections.abc import Generator
from dataclasses import fields, replace

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.base import Source, refuse_unused
from stereo3d_ros.sources.frame import StereoFrame
from stereo3d_ros.sources.options import SourceOptions

PREFIX = "generated"
DEFAULT_FRAMES = 40


class GeneratedSource(Source):
    def __init__(self, name: str, options: SourceOptions) -> None:
        from stereo3d_ros.sources.generated import GeneratedDrive

        seed = name.partition(":")[2] or "0"
        if not (seed.isdecimal() and len(seed) < 19):
            raise Stereo3DError(f"The seed in '{name}' is not a whole number. Give generated:7.")
        # Its camera has no error to correct, and `open_source` judges a topic of 2D boxes.
        taken = "frames", "truth", "self_calibration", "detections_2d"
        unused = [each.name for each in fields(options) if each.name not in taken]
        refuse_unused(options, "a generated drive", *unused)
        # The street depends on the drive's length, so a results folder has to store it.
        frames = options.frames or DEFAULT_FRAMES
        super().__init__(f"{PREFIX}:{seed}", "generated", replace(options, frames=frames), frames)
        self._drive = GeneratedDrive(int(seed), frames)

    def _frames(self) -> Generator[StereoFrame, None, None]:
        yield from self._drive
