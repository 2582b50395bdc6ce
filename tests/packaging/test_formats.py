"""Samples of earlier releases' files. The other formats are opened beside their own tests."""

import json
import shutil

import numpy as np
import pytest

from stereo3d_ros import Detector
from stereo3d_ros.backends import read_spec
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.profiling.measure import Measurement
from stereo3d_ros.profiling.timeline import Span
from stereo3d_ros.profiling.trace import trace
from support import recordings, runs
from support.manual import ROOT

FORMATS = ROOT / "tests/formats"


def paths_in(value, prefix=()):
    """Every key of a JSON value, with those above it."""
    if isinstance(value, list):
        return {path for each in value for path in paths_in(each, prefix)}
    if isinstance(value, dict):
        return {prefix}.union(*(paths_in(each, (*prefix, key)) for key, each in value.items()))
    return {prefix}


def test_a_model_of_version_1_runs_and_its_checksum_is_checked(tmp_path):
    with Detector(FORMATS / "model-v1.onnx", "cpu", score_threshold=0) as detector:
        scene = detector(*recordings.pair(0), runs.RIG)
    assert detector.spec.name == "tiny"
    assert scene.boxes.labels.tolist() == ["Car"]
    assert scene.boxes.sizes == pytest.approx(np.array([[4, 2, 1.5]]))

    content = bytearray((FORMATS / "model-v1.onnx").read_bytes())
    content[len(content) // 2] ^= 1
    with pytest.raises(Stereo3DError, match="checksum"):
        read_spec(recordings.write(tmp_path / "damaged.onnx", content))


def test_a_depth_image_of_version_1_keeps_its_values(tmp_path):
    folder = shutil.copytree(FORMATS / "results-v1", tmp_path / "results")
    assert read_results(folder).depth("000100") is None
    (folder / "depth").mkdir()
    shutil.copy(FORMATS / "depth-v1.npy", folder / "depth/000100.npy")
    expected = [[np.nan, 12.5, 40], [-np.inf, 2.25, 3]]
    np.testing.assert_array_equal(read_results(folder).depth("000100"), expected)


def test_a_bag_of_results_of_version_1_is_scored(capsys):
    figures = runs.scores(capsys, FORMATS / "node-topics-v1.mcap")["figures"]
    assert (figures["frames"], figures["stream"]["boxes_per_frame"]) == (2, 1)


def test_no_key_of_a_comparison_of_version_1_is_gone(tmp_path):
    drive = runs.write_drive(tmp_path / "drive")
    assert runs.stereo3d("convert", drive, "--out", tmp_path / "bag", "--frames", 2) == 0
    run = runs.write_run(tmp_path / "bag", tmp_path / "run", save=("occupancy",))
    file = shutil.copy(FORMATS / "comparison-v1.json", tmp_path / "comparison.json")
    stored = json.loads(file.read_text())
    assert runs.stereo3d("compare", run, run, "--json", file, "--max-loss", "*/recall=1") == 0
    fresh = json.loads(file.read_text())
    assert fresh != stored
    assert paths_in(stored) <= paths_in(fresh)


def test_a_report_of_version_1_is_known_as_one(tmp_path):
    page = shutil.copy(FORMATS / "report-v1.html", tmp_path / "report.html")
    assert runs.stereo3d("report", FORMATS / "results-v1", "--out", page, "--overwrite") == 0
    assert "000100" in page.read_text()


def test_no_key_of_a_trace_of_version_1_is_gone():
    measurement = Measurement("cpu", frames=[[Span("total", 0, 1), Span("network", 0, 1)]])
    fresh = trace([measurement], [(0.5, {"GPU load %": 50.0})])
    assert paths_in(json.loads((FORMATS / "trace-v1.json").read_text())) <= paths_in(fresh)
