"""An engine's profiles hold all that the preprocessor can give, and little more."""

import math
from contextlib import suppress
from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from stereo3d_export.agreement import feeds_for_profiles
from stereo3d_export.profiles import OVERSIZE, size_ranges
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.model.spec import BUDGET_SLACK
from stereo3d_ros.perception.preprocessor import Preprocessor
from support.tiny_graph import SPEC

SPECS = [
    replace(SPEC, input_size=size, size_multiple=multiple)
    for size in ((128, 64), (64, 64), (1248, 288), (1248, 384), (320, 640), (2048, 2048))
    for multiple in (4, 32, 64)
    if size[1] % multiple == 0
]


def holds(sizes, size):
    return all(a <= b <= c for a, b, c in zip(sizes.least, size, sizes.most, strict=True))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sampled_from(SPECS), st.integers(32, 2600), st.integers(32, 2600), st.floats(0.02, 1))
def test_one_profile_holds_what_any_camera_gives(spec, width, height, baseline):
    with suppress(ImageError):
        rig = StereoRig(400, 400, width / 2, height / 2, baseline, width, height)
        size = Preprocessor(rig, spec).input_size
        assert sum(holds(each, size) for each in size_ranges(spec)) == 1


def test_no_profile_is_much_larger_than_an_image():
    for spec in SPECS:
        ranges = size_ranges(spec)
        assert spec.input_size in [each.usual for each in ranges]
        for each in ranges:
            assert holds(each, each.usual)
            assert math.prod(each.most) <= OVERSIZE * BUDGET_SLACK * math.prod(spec.input_size)


def test_a_new_engine_is_checked_in_each_profile():
    spec = replace(SPEC, input_size=(512, 96))
    ranges = size_ranges(spec)
    sizes = [feed["left"].shape[2:0:-1] for feed in feeds_for_profiles(spec)]
    assert len(ranges) > 1 and sizes == [each.usual for each in ranges]
