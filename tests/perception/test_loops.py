"""The boundary of the compiled loops. What they find is tested through the Detector."""

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Stereo3DError
from stereo3d_ros.camera.rectified_image import as_rectified
from stereo3d_ros.geometry import loops

IMAGE = np.random.default_rng(0).integers(0, 256, (72, 128), np.uint8)


@pytest.mark.parametrize(
    ("source", "size"),
    [
        (IMAGE, (80, 45)),
        (IMAGE, (127, 71)),
        (IMAGE, (64, 37)),
        (IMAGE, (40, 60)),
        (IMAGE[::-1, 3:20], (9, 50)),
        (IMAGE[:, :9], (7, 50)),
    ],
)
def test_shrinking_is_bilinear_to_the_nearest_grey_level(source, size):
    errors = as_rectified(source).grey(size) - cv2.resize(source.astype(np.float32), size)
    assert np.abs(errors).max() < 1.5 and abs(errors.mean()) < 0.2


def test_shrinking_keeps_every_even_grey():
    for level in range(256):
        assert (as_rectified(np.full_like(IMAGE, level)).grey((81, 47)) == level).all()


@pytest.mark.parametrize(
    ("image", "small"),
    [
        pytest.param(IMAGE.astype(np.int8), IMAGE.copy(), id="dtype"),
        pytest.param(IMAGE[..., None], IMAGE.copy(), id="axes"),
        pytest.param(IMAGE, IMAGE.copy()[:, ::2], id="strided"),
        pytest.param(IMAGE, np.broadcast_to(IMAGE, IMAGE.shape), id="read-only"),
        pytest.param(IMAGE, np.empty((0, 80), np.uint8), id="empty"),
        pytest.param(IMAGE, np.empty((9, 9), np.uint8), id="under half"),
    ],
)
def test_an_array_that_a_loop_would_misread_is_refused(image, small):
    with pytest.raises(ValueError):
        loops.shrink(image, small)


def test_arrays_of_unlike_sizes_are_refused():
    is_open, shifts = np.ones((2, 2), bool), np.empty((2, 2), np.int64)
    with pytest.raises(ValueError, match="takes uint8 hW"):
        loops.match_near(IMAGE, IMAGE[:24], is_open, shifts, 4)


def test_a_build_of_other_source_is_not_used(monkeypatch, tmp_path):
    (tmp_path / "loops.c").write_text("/* changed */")
    monkeypatch.setattr(loops, "__file__", str(tmp_path / "loops.py"))
    loops.library.cache_clear()
    with pytest.raises(Stereo3DError, match="install --editable"):
        Detector()
