"""`stereo3d verify`."""

import re
import shutil
from pathlib import Path

import pytest

from stereo3d_export.verification import Outcome, Verifier, cases
from stereo3d_ros.backends.tensorrt.cache import calibration_path
from stereo3d_ros.cli.main import main

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def verify(capsys, model, *options):
    """The exit code, the output, and the table as {(back end, precision, plugin): other cells}."""
    code = main(["verify", f"--model={model}", "--runs=2", *options])
    text = capsys.readouterr().out
    lines = [line for line in text.partition("| back end")[2].splitlines() if line.startswith("|")]
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[1:]]
    return code, text, {tuple(row[:3]): row[3:] for row in rows}


def test_without_a_gpu_it_says_what_is_absent_and_checks_the_cpu(no_driver, tiny, capsys):
    code, text, table = verify(capsys, tiny)
    assert code == 0 and len(table) == len(list(cases()))
    assert table["cpu", "fp32", ""][0] == "ok" and float(table["cpu", "fp32", ""][5]) > 0
    assert table["tensorrt", "int8", "with"] == ["absent", *[""] * 6]
    assert "- onnxruntime: " in text and "- tensorrt: There is no NVIDIA driver" in text
    assert verify(capsys, tiny, "--backend=tensorrt")[0] == 1
    assert verify(capsys, tiny, "--backend=tensorflow")[0] == 1


def test_it_builds_runs_and_times_with_and_without_the_plugin(gpu, tiny, capsys):
    code, text, table = verify(capsys, tiny, "--backend=tensorrt", "--precision=int8")
    assert code == 0 and "FAILED" not in text
    assert "Stand-in GPU, sm87, 16 SMs" in text and "its builder and its runtime start" in text
    assert {key[2]: (row[0], row[-1]) for key, row in table.items()} == {
        "with": ("ok", "0.25"),
        "without": ("ok", "0.25"),
    }
    assert not calibration_path(tiny).exists()


def test_a_broken_plugin_fails_its_row_alone(gpu, tiny, capsys, monkeypatch):
    monkeypatch.setenv("FAKE_GPU_FAULTS", "kernel-idle")
    code, text, table = verify(capsys, tiny, "--backend=tensorrt", "--precision=fp32")
    assert code == 1 and [row[0] for row in table.values()] == ["FAILED", "ok"]
    assert "- tensorrt fp32 with the plugin: The new fp32 engine disagrees" in text


def test_the_report_is_one_file_without_the_users_name(
    no_driver, tiny, capsys, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(Verifier, "check", lambda *_: Outcome("FAILED", f"no {tmp_path}/engine"))
    report = Path(shutil.copy(FORMATS / "verify-v1.md", "stereo3d-verify.md"))
    code, text, _ = verify(capsys, tiny, "--backend=cpu")
    assert code == 1 and text.endswith("Wrote stereo3d-verify.md\n")
    assert report.read_text().startswith("# stereo3d verify, format 1\n")
    assert (
        report.read_text().strip()
        == text.rpartition("Wrote")[0].replace(str(tmp_path), "~").strip()
    )
    assert "no ~/engine" in report.read_text()


def test_a_run_that_is_stopped_leaves_what_it_found(no_driver, tiny, capsys, monkeypatch):
    outcomes = [Outcome("absent", "first")]
    monkeypatch.setattr(Verifier, "check", lambda *_: outcomes.pop())
    with pytest.raises(IndexError):
        verify(capsys, tiny)
    text = Path("stereo3d-verify.md").read_text()
    assert "- tensorrt: first" in text and "Stopped during tensorrt fp32 without the plugin" in text


def test_another_file_is_not_replaced(tiny, capsys):
    Path("notes.md").write_text("mine")
    assert main(["verify", f"--model={tiny}", "--quick", "--out=notes.md"]) == 1
    assert "did not write it" in capsys.readouterr().err and Path("notes.md").read_text() == "mine"


@pytest.mark.parametrize(
    ("fault", "line"),
    [
        ("old-driver", r"GPU +\| FAILED .*cuda-bindings==12"),
        ("tensorrt-crashes", r"TensorRT on the GPU \| FAILED .*exit code -11"),
    ],
)
def test_a_mismatch_is_found_with_no_build(gpu, tiny, capsys, monkeypatch, fault, line):
    monkeypatch.setenv("FAKE_GPU_FAULTS", fault)
    monkeypatch.setenv("STEREO3D_CUDA", "cuda-python")
    code, text, _ = verify(capsys, tiny, "--quick")
    assert code == 1 and re.search(line, text) and not gpu.calls["build"]
