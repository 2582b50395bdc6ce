"""A source made of image files: what KITTI, EuRoC and plain folders have in common."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.images import split
from stereo3d_ros.camera.pixels import ImageError, read_image, to_eight_bits
from stereo3d_ros.geometry import Floats, Mounting, StereoRig
from stereo3d_ros.sources.base import Source, refuse_unused
from stereo3d_ros.sources.calibration import StereoCalibration, read_stereo_calibration
from stereo3d_ros.sources.frame import StereoFrame, Truth, with_details
from stereo3d_ros.sources.names import natural_order
from stereo3d_ros.sources.options import SourceOptions, camera_settings

# Where a frame is there in two formats, the earlier one is read.
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".ppm", ".bmp", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Entry:
    """One frame's files. The callables are called when, and if, their result is needed."""

    name: str
    left: Path
    right: Path  # the same file where it holds both views
    calibration: Callable[[], StereoCalibration]
    stamp_ns: int | None = None
    skew_ns: int = 0
    sequence: str | None = ""
    mounting: Mounting | None = None
    read_mounting: Callable[[], Mounting | None] = lambda: None  # from its calibration file
    pose: Callable[[], Floats | None] = lambda: None  # (4, 4) fixed_from_optical
    truth: Callable[[StereoRig], Truth | None] = lambda rig: None
    lidar: Callable[[], NDArray[np.float32] | None] = lambda: None


class FileSource(Source):
    def __init__(
        self,
        path: Path,
        kind: str,
        options: SourceOptions,
        entries: Sequence[Entry],
        unpaired: Sequence[Path] = (),
    ) -> None:
        refuse_unused(
            options, kind, "left_info", "right_info", "fixed_frame", "base_frame", "base_height"
        )
        super().__init__(str(path), kind, options, len(entries))
        self._entries, self._unpaired = entries, unpaired
        self._given_calibration = None
        if options.calibration and entries:
            folders = (entries[0].left.parent, entries[0].right.parent)
            left, right = (f.parent.name if f.name == "data" else f.name for f in folders)
            self._given_calibration = read_stereo_calibration(options.calibration, (left, right))

    def _frames(self) -> Generator[StereoFrame, None, None]:
        front_end = FrontEnd(camera_settings(self.options))
        for path in self._unpaired:
            self._drop("unpaired", f"{path} has no partner of the same name or stamp")
        for entry, stamp_ns in zip(self._entries, self._stamps(), strict=True):
            try:
                images = to_eight_bits(*map(read_image, dict.fromkeys((entry.left, entry.right))))
                stereo = self._given_calibration or entry.calibration()
                left, right = images if len(images) == 2 else split(images[0], stereo)
            except ImageError as error:
                self._drop("damaged", str(error))
                continue
            mounting = entry.mounting or (
                None if self._given_calibration else entry.read_mounting()
            )
            frame = front_end.from_images(left, right, stereo, stamp_ns, mounting=mounting)
            yield with_details(
                frame,
                name=entry.name,
                skew_ns=entry.skew_ns,
                sequence=entry.sequence,
                fixed_from_optical=entry.pose(),
                read_truth=partial(entry.truth, frame.rig),
                read_lidar=entry.lidar,
            )

    def _stamps(self) -> list[int]:
        """A frame with no stamp lies one period after its neighbour, or before the first stamp."""
        period = round(1e9 / self.options.rate)
        known = (e.stamp_ns - n * period for n, e in enumerate(self._entries) if e.stamp_ns)
        stamps = [max(next(known, 0), 0) - period]
        for entry in self._entries:
            stamps.append(stamps[-1] + period if entry.stamp_ns is None else entry.stamp_ns)
        return stamps[1:]


def list_images(folder: Path) -> dict[str, Path]:
    """A folder's images by their name without the suffix, in natural order."""
    if not folder.is_dir():
        return {}
    files = [f for f in folder.iterdir() if f.suffix.lower() in IMAGE_SUFFIXES]
    files.sort(key=lambda file: -IMAGE_SUFFIXES.index(file.suffix.lower()))
    found = {file.stem: file for file in files if not file.name.startswith(".")}
    return {name: found[name] for name in sorted(found, key=natural_order)}
