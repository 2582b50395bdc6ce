"""docs/interface.md, held to the code."""

import importlib
import re

from stereo3d_ros.cli.main import command_modules
from support.manual import ROOT, quoted, rows, source_files

PAGE = "interface.md"
# Each format's sample, less its version, and the file that holds the version that is written.
VERSIONS_IN = {
    "model.onnx": "stereo3d_ros/model/spec.py",
    "model-spec.json": "stereo3d_ros/model/spec.py",
    "checkpoint.safetensors": "models/checkpoint.py",
    "checkpoint-layouts.jsonl": "models/checkpoint.py",
    "training-config.yaml": "models/config.py",
    "results": "stereo3d_ros/outputs/results.py",
    "node-topics.mcap": "stereo3d_ros/outputs/results.py",
    "converted.mcap": "stereo3d_ros/sources/bags/drive_topics.py",
    "scores.json": "stereo3d_ros/evaluation/scorecard.py",
    "comparison.json": "stereo3d_ros/cli/compare.py",
    "report.html": "stereo3d_ros/evaluation/report/__init__.py",
    "profile.json": "stereo3d_ros/profiling/results.py",
    "trace.json": "stereo3d_ros/profiling/results.py",
    "engine-record.json": "stereo3d_ros/backends/tensorrt/cache.py",
    "int8-ranges.json": "export/calibration.py",
}
VERSION = re.compile(r"^(?:(?:FORMAT_|FORMAT, )?VERSION| +format_version: .*) = .*?(\d+)$", re.M)


def test_the_python_names_are_those_that_each_module_exports():
    for first, listed, _ in rows(PAGE, "Python"):
        module, names = importlib.import_module(*quoted(first)), quoted(listed)
        assert all(hasattr(module, name) for name in names)
        assert sorted(names) == sorted(getattr(module, "__all__", names)), first


def test_the_commands_are_the_codes():
    listed = [name for first, *_ in rows(PAGE, "Commands") for name in quoted(first)]
    assert sorted(listed) == sorted(command_modules())


def test_the_environment_variables_are_the_codes():
    texts = (path.read_text() for path in source_files())
    read = {name for text in texts for name in re.findall(r'"(STEREO3D_\w+)"', text)}
    assert {first.strip("`") for first, _ in rows(PAGE, "Environment variables")} == read


def test_each_format_has_its_version_and_a_sample():
    written = {
        str(path.relative_to(ROOT)): match[1]
        for path in source_files()
        if (match := VERSION.search(path.read_text()))
    }
    assert set(written) == set(VERSIONS_IN.values())

    listed = {}
    for _, version, samples, _ in rows(PAGE, "Stored formats"):
        for sample in quoted(samples):
            assert (ROOT / "tests/formats" / sample).exists()
            listed[sample.replace(f"-v{version}", "")] = version
    assert listed == {name: written[file] for name, file in VERSIONS_IN.items()}
    kept = {re.sub(r"-v\d+", "", path.name) for path in ROOT.glob("tests/formats/*")}
    assert kept == set(listed)
