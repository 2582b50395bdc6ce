"""Which of KITTI's four layouts a folder has."""

from pathlib import Path

from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.kitti.object_set import open_object
from stereo3d_ros.sources.kitti.sequences import open_odometry, open_raw, open_tracking
from stereo3d_ros.sources.options import SourceOptions


def open_kitti(path: Path, options: SourceOptions) -> Source | None:
    if options.left or options.right:  # the user has named plain folders
        return None
    # The object set is last, since an odometry sequence has an image_2 folder too.
    for opener in (open_raw, open_tracking, open_odometry, open_object):
        if (source := opener(path, options)) is not None:
            return source
    return None
