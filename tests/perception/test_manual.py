import re
from pathlib import Path

import pytest

import stereo3d_ros
from stereo3d_ros import geometry

MANUAL = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)


def test_the_examples_run():
    detection, rectification = {}, {}
    for example, names in zip(EXAMPLES, (detection, detection, rectification), strict=True):
        exec(example, names)
    assert detection["scene"].blind is None and detection["optical"][:, 2].min() > 0
    assert len(detection["lifted"]) > detection["lifted"].left_out
    assert rectification["rectifier"].rig.baseline == pytest.approx(0.11)


def test_every_public_name_is_described():
    names = {*stereo3d_ros.__all__, *geometry.__all__} - {"Floats"}
    assert not {name for name in names if not re.search(rf"\b{name}\b", MANUAL)}
