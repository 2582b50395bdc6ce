"""docs/interface.md, held to the code."""

import importlib
import inspect
import re

from stereo3d_ros.cli.main import command_modules
from support.interface import public_names
from support.manual import ROOT, quoted, rows, source_files

PAGE = "interface.md"
# Each format's sample, less its version, and what marks the module that sets the version.
MARKS = {
    "model.onnx": "class ModelSpec",
    "model-spec.json": "class ModelSpec",
    "checkpoint.safetensors": "def load_checkpoint",
    "checkpoint-layouts.jsonl": "def load_checkpoint",
    "training-config.yaml": "format_version: Literal",
    "labels": '"stereo3d-labels"',
    "results": '"stereo3d-results"',
    "depth.npy": '"stereo3d-results"',
    "node-topics.mcap": '"stereo3d-results"',
    "converted.mcap": '"/frame_info"',
    "correction.json": '"stereo3d-correction"',
    "scores.json": '"stereo3d-scores"',
    "comparison.json": '"stereo3d-comparison"',
    "report.html": '"stereo3d-report"',
    "batch.json": '"stereo3d-batch"',
    "index.html": '"stereo3d-index"',
    "verify.md": "# stereo3d verify, format",
    "profile.json": '"stereo3d-profile"',
    "trace.json": '"stereo3d-profile"',
    "engine-record.json": "class EngineKey",
    "int8-ranges.json": "def parse_ranges",
}
VERSION = re.compile(r"^(?:(?:FORMAT_|FORMAT, )?VERSION| +format_version: .*) = .*?(\d+)$", re.M)


def test_the_python_names_are_those_that_each_module_exports():
    for first, listed, _ in rows(PAGE, "Python"):
        module, names = importlib.import_module(*quoted(first)), quoted(listed)
        assert all(hasattr(module, name) for name in names)
        assert sorted(names) == sorted(getattr(module, "__all__", names)), first


def class_names():
    texts = (path.read_text() for path in source_files())
    return {name for text in texts for name in re.findall(r"^class (\w+)", text, re.M)}


def annotations_of(value):
    """Of a function, or of a class's public fields, properties and methods."""
    if not inspect.isclass(value):
        return getattr(value, "__annotations__", {})
    found = {}
    for base in (each for each in value.__mro__ if each.__module__.startswith("stereo3d")):
        found |= inspect.get_annotations(base)
        for name, member in vars(base).items():
            for wrapped in ("fget", "func", "__func__"):
                member = getattr(member, wrapped, member)
            if inspect.isfunction(member):
                found[name] = member.__annotations__
    if value.__name__ in ("Scene", "Occupancy"):  # only a Detector makes these
        del found["__init__"]
    return {k: v for k, v in found.items() if k[0] != "_" or k in ("__init__", "__call__")}


def test_public_names_take_hold_and_return_public_types():
    public = {}
    for module, _, name in (each.rpartition(".") for each in public_names()):
        public[name] = getattr(importlib.import_module(module), name)
    private = class_names() - set(public)
    used = {
        name: private & set(re.findall(r"\w+", str(annotations_of(value))))
        for name, value in public.items()
    }
    assert {name: types for name, types in used.items() if types} == {}


def test_the_commands_are_the_codes():
    listed = [name for first, *_ in rows(PAGE, "Commands") for name in quoted(first)]
    assert sorted(listed) == sorted(command_modules())


def test_the_environment_variables_are_the_codes():
    texts = (path.read_text() for path in source_files())
    read = {name for text in texts for name in re.findall(r'"(STEREO3D_\w+)"', text)}
    assert {first.strip("`") for first, _ in rows(PAGE, "Environment variables")} == read


def test_each_format_has_its_version_and_a_sample():
    written = {}
    for path in source_files():
        if match := VERSION.search(text := path.read_text()):
            formats = [name for name, mark in MARKS.items() if mark in text]
            assert formats, f"{path} has a version, but no format on the page"
            written |= dict.fromkeys(formats, match[1])

    listed = {}
    for _, version, samples, _ in rows(PAGE, "Stored formats"):
        for sample in quoted(samples):
            assert (ROOT / "tests/formats" / sample).exists()
            listed[sample.replace(f"-v{version}", "")] = version
    assert listed == written
    kept = {re.sub(r"-v\d+", "", path.name) for path in ROOT.glob("tests/formats/*")}
    assert kept == set(listed)
