"""docs/development/contributing.md, followed to the letter in a copy of the package."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import onnx
import pytest

from stereo3d_ros import Boxes, Mounting, StereoRig
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources import records
from support.tiny_graph import tiny_model

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/development/contributing.md").read_text()
PRELUDE = """
from contextlib import suppress
from stereo3d_ros.cli.main import main
with suppress(SystemExit):
    main(["run", "--help"])
print("END OF HELP")
"""


@pytest.fixture
def extended(tmp_path):
    """Adds a section's file and line, runs `code` there, and gives the help and the rest."""

    def run(heading, code):
        section = PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
        (line,) = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
        example, file, table, registry = re.search(
            r"Copy \[`(.*?)`.*? to `(.*?)`.*Add it to `(\w+)` in\s`(.*?)`", section, re.DOTALL
        ).groups()
        package = tmp_path / "stereo3d_ros"
        shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("weights"))
        shutil.copy(ROOT / example, tmp_path / file)
        text = (package / registry).read_text()
        end = text.index("}\n", text.index(f"{table} = {{"))
        (package / registry).write_text(text[:end] + line + text[end:])
        onnx.save(tiny_model(), tmp_path / "tiny.onnx")
        command = [sys.executable, "-c", PRELUDE + code]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return " ".join(result.stdout.split()).split("END OF HELP")

    return run


def test_a_back_end_is_one_file_and_one_line(extended):
    manual, output = extended(
        "A back end",
        """
from stereo3d_ros import Detector
from stereo3d_ros.ros.node.settings import checked
assert checked("backend", "reference") == "reference"
assert Detector("tiny.onnx", "reference").backend.name == "reference"
assert main(["verify", "--model=tiny.onnx", "--backend=reference", "--runs=1"]) == 0
""",
    )
    assert "cpu, reference" in manual.replace(" or ", ", ")
    assert "| reference | fp32 | | ok |" in output


def test_a_dataset_is_one_file_and_one_line(extended, tmp_path):
    rig = StereoRig(100, 100, 64, 32, 0.3, 128, 64, mounting=Mounting(1.2, 0.05))
    car = Boxes([[8, 0, 0.75]], [[4, 2, 1.5]], [0], [1], ["Car"])
    survey = {"rig": records.rig_to_json(rig), "boxes": {"one": records.boxes_to_json(car)}}
    (folder := tmp_path / "yard").mkdir()
    (folder / "survey.json").write_text(json.dumps(survey))
    noise = np.random.default_rng(0)
    for side in "ab":
        cv2.imwrite(str(folder / f"one_{side}.png"), noise.integers(0, 256, (64, 128), np.uint8))

    manual, _ = extended(
        "A dataset",
        """
assert main(["run", "yard", "--model=tiny.onnx", "--backend=cpu", "--out=out"]) == 0
assert main(["eval", "out", "--json=scores.json"]) == 0
""",
    )
    assert "a survey folder" in manual
    (record,) = read_results(tmp_path / "out")
    assert (record.name, record.rig, record.mounting_source) == ("one", rig, "given")
    figures = json.loads((tmp_path / "scores.json").read_text())["figures"]
    assert figures["frames_with_truth"] == 1
    assert figures["distance"]["Car"]["0-10"]["true_boxes"] == 1
