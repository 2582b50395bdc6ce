import re

import stereo3d_ros
from stereo3d_ros import geometry
from support.manual import PAGES

MANUAL = PAGES["python.md"].read_text()


def test_every_public_name_is_described():
    names = {*stereo3d_ros.__all__, *geometry.__all__} - {"Floats"}
    assert not {name for name in names if not re.search(rf"\b{name}\b", MANUAL)}
