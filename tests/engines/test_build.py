"""`stereo3d build`: real engines through TensorRT for RTX, and the stand-in for a local GPU."""

import json
import logging
import re
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import onnx
import pytest

from stereo3d_export import builder
from stereo3d_export.builder import compile_engine
from stereo3d_export.calibration import parse_ranges
from stereo3d_export.profiles import size_ranges
from stereo3d_ros.backends import read_spec
from stereo3d_ros.backends.tensorrt.cache import (
    EngineKey,
    calibration_path,
    read_engine,
    write_engine,
)
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_files
from support import disks
from support.runs import refusal
from support.tiny_graph import tiny_model

FORMATS = Path(__file__).parents[1] / "formats"
PLAN_MAGIC = b"vtrt"
LIBRARY = SimpleNamespace(__name__="tensorrt", __version__="10.3.0")


def build(*arguments):
    return main(["build", *map(str, arguments)])


@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_the_shipped_model_builds_for_sm86_and_sm89(
    rtx, shipped, precision, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "stereo3d_ros.backends.tensorrt.library")
    options = ["--calibrate", "generated:1", "--frames", "1"] * (precision == "int8")
    ranges = size_ranges(read_spec(shipped))
    for ours, other in (("sm86", "sm89"), ("sm89", "sm86")):
        # Each profile is a build of its own, so only the default engine gets them all, once.
        chosen = ranges if (precision, ours) == ("fp16", "sm86") else ranges[:1]
        monkeypatch.setattr(builder, "size_ranges", lambda spec, chosen=chosen: chosen)
        engine = tmp_path / ours
        assert build("--target", ours, "--precision", precision, "--out", engine, *options) == 0
        plan, options = engine.read_bytes(), []
        assert plan.startswith(PLAN_MAGIC) and len(plan) > 500_000
        assert ours.encode() in plan and other.encode() not in plan
    if precision == "fp16":
        sizes = re.findall(r"Total Activation Memory: (\d+) bytes", caplog.text)
        assert len(sizes) == len(ranges) + 1 and max(map(int, sizes)) < 100e6


def test_building_needs_no_torch_and_fills_the_cache_unchecked(rtx, tiny, tmp_path):
    code = "import sys; sys.modules['torch'] = None; from stereo3d_ros.cli.main import main; "
    code += "sys.exit(main())"
    graph = tmp_path / "graph.onnx"
    arguments = ["build", "--model", tiny, "--target", "8.6", "--onnx", graph]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "building the TensorRT engine" in done.stderr and "not run" in done.stdout
    key = EngineKey.of(tiny, "fp16", False, rtx, "sm86")
    assert read_engine(key) is None and read_engine(key, checked=False).startswith(PLAN_MAGIC)
    assert onnx.TensorProto.FLOAT16 in {t.data_type for t in onnx.load(graph).graph.initializer}


@pytest.mark.parametrize(
    ("op", "attributes", "reason"),
    [
        ("Det", {}, "Det 'culprit': .*"),
        ("NoSuchOp", {}, "NoSuchOp 'culprit': there is no such operator or plugin"),
    ],
)
def test_the_parsers_error_names_the_node(rtx, op, attributes, reason):
    model = tiny_model()
    node = next(node for node in model.graph.node if node.op_type == "Sigmoid")
    node.op_type, node.name = op, "culprit"
    with pytest.raises(Stereo3DError, match=f"cannot read the model: {reason}") as raised:
        compile_engine(rtx, model, target="sm86")
    assert "\n" not in str(raised.value) and "&&" not in str(raised.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "no NVIDIA driver.*--target sm86"),
        ("--target sm87", "cannot build for sm87.*Jetson"),
        ("--target sm86 --plugin on", "needs the full TensorRT"),
        ("--target sm86 --precision int8", r"--model .*\.onnx.* --calibrate BAG_OR_FOLDER"),
        ("--target sm86 --calibrate generated:1", "Add --precision int8"),
        ("--target sm86 --precision int8 --calibrate nowhere", "nowhere"),
        ("--target sm86 --model nowhere.onnx", "nowhere.onnx"),
        ("--target sm86 --out .", "is a folder"),
        ("--target sm86 --onnx out.engine", "must be different files"),
    ],
)
def test_a_mistake_is_one_line(
    rtx, no_driver, tiny, tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    assert build("--model", tiny, "--out", "out.engine", *arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert not (tmp_path / "out.engine").exists()


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"format_version": 2}',
        '{"format_version": 1, "ranges": {"a": NaN}}',
        '{"format_version": 1, "ranges": {"other": 1}}',
    ],
)
def test_a_damaged_calibration_says_to_calibrate_again(rtx, tiny, cache, capsys, content):
    cache.mkdir()
    calibration_path(tiny).write_text(content)
    assert build("--model", tiny, "--target", "sm86", "--precision", "int8") == 1
    assert "is unusable" in capsys.readouterr().err


def test_a_local_build_is_cached_and_shares_its_timings(gpu, tiny, cache, tmp_path):
    options = ["--model", tiny, "--plugin", "off"]
    assert build(*options) == build(*options, "--out", tmp_path / "copy") == 0
    (engine,), (timings,) = cache.glob("*.engine"), cache.glob("*.timing")
    assert gpu.calls["build"] == 1 and (tmp_path / "copy").read_bytes() == engine.read_bytes()
    assert build(*options, "--precision", "fp32") == 0
    assert timings.read_bytes() == b"timed;timed;"
    assert build(*options, "--force") == 0
    assert timings.read_bytes() == b"timed;"
    timings.write_bytes(b"from another version")
    engine.unlink()
    assert build(*options) == 0
    assert timings.read_bytes() == b"timed;"


def test_another_power_mode_gets_another_engine(gpu, tiny, cache, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("stereo3d_ros.backends.tensorrt.cache.POWER_MODE", tmp_path / "status")
    for mode, faults in ((2, ""), (2, "low-power"), (3, "low-power"), (2, "")):
        (tmp_path / "status").write_text(f"pmode:{mode:04} fmode:quiet")
        monkeypatch.setenv("FAKE_GPU_FAULTS", faults)
        assert build("--model", tiny, "--plugin", "off") == 0
    assert "sm87, 8 SMs, power mode 3" in capsys.readouterr().out
    assert gpu.calls["build"] == len(list(cache.glob("*.timing"))) == 3


def test_build_spares_other_files_and_names_a_full_disk(gpu, tiny, small_disk, capsys, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    (mine := small_disk / "mine").write_text("mine")
    disks.fill(small_disk)
    for flag in ("--out", "--onnx"):
        command = "build", "--model", tiny, "--plugin", "off", flag
        assert f"{mine} exists" in refusal(capsys, *command, mine)
        assert "new: No space left on device" in refusal(capsys, *command, small_disk / "new")
        with locked_files(mine):
            assert "Another stereo3d command" in refusal(capsys, *command, mine)
    assert sorted(path.name for path in small_disk.iterdir()) == [disks.FILLER, "mine"]


def test_an_engine_from_elsewhere_is_checked_before_it_counts(gpu, tiny):
    options = ["--model", tiny, "--plugin", "off"]
    assert build(*options) == 0
    key = EngineKey.of(tiny, "fp16", False, LIBRARY, "Stand-in GPU sm87, 16 SMs")
    write_engine(key, read_engine(key), checked=False)
    gpu.calls.clear()
    assert build(*options) == 0
    assert read_engine(key) and gpu.calls["replay"] and not gpu.calls["build"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("wrong-numbers", "disagrees with the CPU"), ("no-tactic", "any implementation for node x")],
)
def test_a_bad_engine_never_enters_the_cache(gpu, tiny, cache, monkeypatch, capsys, fault, message):
    monkeypatch.setenv("FAKE_GPU_FAULTS", fault)
    assert build("--model", tiny, "--plugin", "off") == 1
    assert message in capsys.readouterr().err
    assert not list(cache.glob("*.engine"))


def test_each_thing_that_an_engine_depends_on_changes_its_key(tiny, tmp_path, cache):
    other = tmp_path / "other.onnx"
    other.write_bytes(tiny_model(seed=1).SerializeToString())
    usual = {"model": tiny, "precision": "fp16", "plugin": True, "trt": LIBRARY, "gpu": "Orin sm87"}
    changes = [
        *({}, {"model": other}, {"precision": "fp32"}, {"plugin": False}, {"gpu": "Thor sm110"}),
        {"trt": SimpleNamespace(__name__="tensorrt", __version__="10.3.1")},
        {"plugin": False, "trt": SimpleNamespace(__name__="tensorrt_rtx", __version__="10.3.0")},
    ]
    paths = [EngineKey.of(**usual | change).path for change in changes]
    cache.mkdir()
    for ranges in ("first", "second"):
        calibration_path(tiny).write_text(ranges)
        paths.append(EngineKey.of(**usual | {"precision": "int8"}).path)
    assert len(set(paths)) == len(paths)


@pytest.mark.parametrize("damage", ["cut", "flipped", "no record", "bad record", "old", "moved"])
def test_a_stale_or_damaged_engine_is_not_read(tiny, damage):
    key = EngineKey.of(tiny, "fp16", True, LIBRARY, "Orin sm87")
    record = key.path.with_suffix(".json")
    write_engine(key, b"engine", checked=True)
    assert read_engine(key) == b"engine"
    if damage in ("cut", "flipped"):
        key.path.write_bytes(b"engi" if damage == "cut" else b"enginf")
    elif damage == "no record":
        record.unlink()
    elif damage == "bad record":
        record.write_bytes(b"\xff{")
    elif damage == "old":
        record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 0}))
    else:
        newer = replace(key, version="11.0.0")
        key.path.rename(newer.path)
        record.rename(newer.path.with_suffix(".json"))
        key = newer
    assert read_engine(key) is None


def test_version_1_files_still_open(cache):
    text = (FORMATS / "engine-record-v1.json").read_text()
    names = {field.name for field in fields(EngineKey)}
    key = EngineKey(**{name: value for name, value in json.loads(text).items() if name in names})
    cache.mkdir()
    key.path.write_bytes(b"engine")
    key.path.with_suffix(".json").write_text(text)
    assert read_engine(key) == b"engine"
    assert parse_ranges((FORMATS / "int8-ranges-v1.json").read_bytes()) == {"a": 2.5}
