"""Where KITTI's object layout keeps a frame's files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from stereo3d_ros.sources.kitti.entries import image_pairs


class FrameFiles(NamedTuple):
    """The images exist. The last three are None where they do not."""

    left: Path
    right: Path
    calibration: Path  # unchecked, as the user may give another
    labels: Path | None
    lidar: Path | None
    disparity: Path | None  # 16-bit PNG in 1/256 px, as in KITTI's stereo benchmark


def find_frames(folder: Path, names: Sequence[str] | None = None) -> dict[str, FrameFiles]:
    """The files of the named frames, or of all, by name. `folder` holds image_2 and image_3."""

    def present(part: str, file: str) -> Path | None:
        path = folder / part / file
        return path if path.is_file() else None

    return {
        name: FrameFiles(
            *images,
            folder / "calib" / f"{name}.txt",
            present("label_2", f"{name}.txt"),
            present("velodyne", f"{name}.bin"),
            present("disp_noc_0", f"{name}.png"),
        )
        for name, images in image_pairs(folder / "image_2", folder / "image_3", names).items()
    }
