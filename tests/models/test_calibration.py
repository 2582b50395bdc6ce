"""A camera's disparity error is measured, stored, and undone for that camera alone."""

from dataclasses import replace

import numpy as np
import pytest

from stereo3d_models.data.calibration import fit_correction
from stereo3d_ros.geometry import StereoRig, VoxelGrid
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.perception.preprocessor import Preprocessor

RIG = StereoRig(400, 400, 320, 120, 0.3, 640, 240)


def error_at(column):
    return 0.3 + (column / 320 - 1) ** 2


@pytest.fixture(scope="module")
def spec():
    rng = np.random.default_rng(0)
    matched = rng.uniform(8, 12, (240, 640))
    measured = matched + error_at(np.arange(640) - matched) + rng.normal(0, 0.2, matched.shape)
    measured[rng.random(matched.shape) < 0.1] = 40
    correction = fit_correction(RIG, [(measured, matched)])
    volume = VoxelGrid((0, 0, 0), 1, (1, 1, 1))
    made = ModelSpec(name="m", classes=("Car",), volume=volume, corrections=(correction,))
    return ModelSpec.from_json(made.to_json())


def moved_by(rig, spec, column):
    image = np.zeros((240, 640), np.uint8)
    image[:, column] = 255
    row = Preprocessor(rig, spec).inputs(image, image)["right"][0, 100, :, 0]
    return column - np.average(np.arange(640), weights=row)


@pytest.mark.parametrize("column", [60, 320, 560])
def test_the_right_image_moves_by_the_measured_error(spec, column):
    assert moved_by(RIG, spec, column) == pytest.approx(error_at(column), abs=0.05)
    assert "correction" in Preprocessor(RIG, spec).describe()


@pytest.mark.parametrize("change", [{"fx": 401}, {"cx": 321}, {"baseline": 0.301}])
def test_another_calibration_is_left_alone(spec, change):
    assert moved_by(replace(RIG, **change), spec, 560) == 0


def test_a_few_points_give_no_correction():
    assert fit_correction(RIG, [(np.full((10, 10), 9.0), np.full((10, 10), 8.5))]) is None
