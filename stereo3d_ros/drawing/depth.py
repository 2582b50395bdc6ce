"""A depth image in colour."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.channels import as_bgr, as_grey
from stereo3d_ros.drawing import style
from stereo3d_ros.drawing.style import Image

SPAN = 16  # the far end of the colour scale is this many times the near end


def depth_view(image: Image, depth: NDArray[np.float32], far: float) -> Image:
    """(H, W) metres in colour out to `far`, with a key. `image` shows dimly where they are NaN."""
    known = depth > 0
    nearness = np.log(far / np.where(known, depth, far)) / np.log(SPAN)
    dim = as_bgr(as_grey(image)) // 4
    view = cv2.copyTo(cv2.addWeighted(_coloured(nearness), 0.8, dim, 1, 0), known.view("u1"), dim)

    height = max(view.shape[1] // 64, 13)
    left = style.write(view, f"depth  {far / SPAN:.2g} m", (0, 0), height, plate=style.UNKNOWN)
    key = view[:height, left : left + 6 * height]
    if key.size:
        key[:] = _coloured(np.linspace(1, 0, key.shape[1])[None])
    style.write(view, f"{far:.3g} m", (left + key.shape[1], 0), height, plate=style.UNKNOWN)
    return view


def _coloured(nearness: NDArray) -> Image:
    levels = (20 + 220 * np.clip(nearness, 0, 1)).astype(np.uint8)
    return cv2.applyColorMap(levels, cv2.COLORMAP_TURBO)
