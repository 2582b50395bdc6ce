"""TensorRT's optimisation profiles: the image sizes that an engine takes.

Working memory is sized for a profile's largest image. The preprocessor gives images of any shape
but of a bounded area, so one profile for them all would be many times too large.
"""

import math
from typing import NamedTuple

from stereo3d_ros.model.spec import BUDGET_SLACK, MAX_INPUT_SIDE, MIN_INPUT_SIDE, ModelSpec

Size = tuple[int, int]
"""Width and height."""

# The most pixels in a profile, over the most in an image. Less would take more profiles, and the
# builder takes as long for each as for the first.
OVERSIZE = 1.85


class SizeRange(NamedTuple):
    """One profile. The builder tunes it for `usual`."""

    least: Size
    usual: Size
    most: Size


def size_ranges(spec: ModelSpec) -> list[SizeRange]:
    """Ranges of height that hold every size that the preprocessor can give, the lowest first."""
    step, budget = spec.size_multiple, math.prod(spec.input_size) * BUDGET_SLACK
    shortest = math.ceil(MIN_INPUT_SIDE / step) * step

    def longest(other_side: int) -> int:
        return int(min(budget / other_side, MAX_INPUT_SIDE)) // step * step

    ranges, low = [], shortest
    while low <= longest(shortest):
        width = longest(low)
        high = min(int(OVERSIZE * budget / width) // step * step, longest(shortest))
        # The nominal size if it is here, or else what comes nearest to a 16:10 camera.
        height = min(max(round(math.sqrt(budget / 1.6) / step) * step, low), high)
        usual = spec.input_size if low <= spec.input_size[1] <= high else (longest(height), height)
        ranges.append(SizeRange((shortest, low), usual, (width, high)))
        low = high + step
    return ranges
