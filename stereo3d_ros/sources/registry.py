"""The registry of sources. docs/development/contributing.md says how to add one."""

from pathlib import Path
from pkgutil import resolve_name

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.generated_source import PREFIX, GeneratedSource
from stereo3d_ros.sources.options import SourceOptions

SOURCES = {
    "a KITTI folder": "stereo3d_ros.sources.kitti.layouts:open_kitti",
    "a EuRoC folder": "stereo3d_ros.sources.folders:open_euroc",
    "a folder with left/ and right/": "stereo3d_ros.sources.folders:open_image_folders",
    "a stereo video": "stereo3d_ros.sources.videos:open_video",
    "a bag": "stereo3d_ros.sources.bags.source:open_bag",
    "calibrated side-by-side images": "stereo3d_ros.sources.folders:open_one_folder",
}
"""Tried in turn as (path, options). Each gives None for a path that is not of its kind."""


def describe_inputs() -> str:
    """What an input can be, for help and errors."""
    return f"{', '.join(SOURCES)}, or {PREFIX}:SEED"


def input_exists(name: str) -> bool:
    return Path(name).expanduser().exists() or name.partition(":")[0] == PREFIX


def find_source(name: str, options: SourceOptions) -> Source:
    if not input_exists(name):
        raise Stereo3DError(f"{name} does not exist. Give {describe_inputs()}.")
    source = _open(name, options)
    if source.kind != "bag" and options.detections_2d not in (None, "auto", "none"):
        source.close()
        raise Stereo3DError("--detections-2d names a bag's topic. Give --detector-2d MODEL.")
    return source


def _open(name: str, options: SourceOptions) -> Source:
    path = Path(name).expanduser()
    if not path.exists():
        return GeneratedSource(name, options)
    for opener in SOURCES.values():
        if (source := resolve_name(opener)(path.resolve(), options)) is not None:
            return source
    raise Stereo3DError(
        f"{name} is not {describe_inputs()}. For folders with other names, give --left and --right."
    )
