"""INT8 ranges, measured on a user's frames and kept in the cache under the model's hash."""

import itertools
import json
import logging
import math
from collections.abc import Iterable, Iterator
from operator import length_hint
from pathlib import Path

import onnx

from stereo3d_export.graph import load_fp32
from stereo3d_export.precision import Ranges, lowered, measure_ranges
from stereo3d_export.precision.int8 import quantised_tensors
from stereo3d_export.reference import ReferenceModel
from stereo3d_ros import Detector
from stereo3d_ros.backends import Arrays
from stereo3d_ros.backends.tensorrt.cache import (
    calibration_command,
    calibration_path,
    read_calibration,
)
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.sources.frame import StereoFrame

FORMAT_VERSION = 1
PAIRS = 64
_STEP_IF_ENDLESS = 5  # neighbouring frames say the same

log = logging.getLogger(__name__)


def calibration_feeds(
    model: onnx.ModelProto, frames: Iterable[StereoFrame], pairs: int = PAIRS
) -> Iterator[Arrays]:
    """The graph's inputs for at most `pairs` frames, spread over all of them."""
    step = math.ceil(length_hint(frames) / pairs) or _STEP_IF_ENDLESS
    with Detector(backend=ReferenceModel(model)) as detector:
        for count, frame in enumerate(itertools.islice(frames, 0, step * pairs, step)):
            if count % 16 == 0:
                log.info("calibrating INT8: pair %d of at most %d", count + 1, pairs)
            if frame.rig.mounting is None:
                detector(frame.left, frame.right, frame.rig)  # finds the ground, as in use
            yield detector.graph_inputs(frame.left, frame.right, frame.rig)


def calibrate(model_path: Path, feeds: Iterable[Arrays]) -> None:
    """Measure and store the ranges that INT8 engines of this model are built with from now on."""
    ranges = measure_ranges(load_fp32(model_path), feeds)
    stored = {"format_version": FORMAT_VERSION, "ranges": ranges}
    write_file(calibration_path(model_path), json.dumps(stored, indent=1) + "\n")


def parse_ranges(text: bytes) -> Ranges:
    """The ranges in a stored file. Raises ValueError if it is anything else."""
    try:
        stored = json.loads(text)
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format version is not {FORMAT_VERSION}")
        ranges = {name: float(value) for name, value in stored["ranges"].items()}
    except (TypeError, KeyError, AttributeError, RecursionError) as error:
        raise ValueError("it is no calibration file") from error
    if not all(0 <= value < math.inf for value in ranges.values()):
        raise ValueError("a range is negative or not finite")
    return ranges


def load_lowered(model_path: Path, precision: str) -> onnx.ModelProto:
    """A model file's graph in `precision`, with its stored ranges if that is "int8"."""
    model = load_fp32(model_path)
    if precision != "int8":
        return lowered(model, precision)
    try:
        ranges = parse_ranges(read_calibration(model_path))
        if ranges.keys() != set(quantised_tensors(model)):
            raise ValueError("it lists other layers than the model's")
    except ValueError as error:
        raise Stereo3DError(
            f"{calibration_path(model_path)} is unusable: {error}. "
            f"Run `{calibration_command(model_path)}` again."
        ) from error
    return lowered(model, precision, ranges)
