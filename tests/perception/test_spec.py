import json
from pathlib import Path

import pytest

from stereo3d_ros import Stereo3DError, VoxelGrid
from stereo3d_ros.model.spec import ModelSpec

VERSION_1 = (Path(__file__).parents[1] / "formats" / "model-spec-v1.json").read_text()


def changed(**values):
    return json.dumps(json.loads(VERSION_1) | values)


def test_version_1_opens_and_round_trips():
    spec = ModelSpec.from_json(VERSION_1)
    assert spec.classes == ("Car", "Pedestrian", "Cyclist")
    assert spec.volume == VoxelGrid((0, -32, -1.2), 0.4, (160, 160, 10))
    assert json.loads(spec.to_json()) == json.loads(changed(min_depth=0))
    assert ModelSpec.from_json(changed(added_later=1)) == spec


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed(format_version=2), "format version 2.*Upgrade"),
        (VERSION_1[:100], "damaged"),
        ("[]", "damaged"),
        (changed(volume=None), "damaged"),
        (changed(min_confidence="high"), "damaged"),
        (changed(classes=[]), "classes"),
        (changed(channels=2), "channels"),
        (changed(input_size=[100000, 288]), "input_size"),
        (changed(disparity_stride=0), "disparity_stride"),
    ],
)
def test_a_wrong_description_is_named(text, words):
    with pytest.raises(Stereo3DError, match=words):
        ModelSpec.from_json(text)
