"""Results name the weights' licence and precision wherever they go."""

import json

import pytest

from stereo3d_ros.cli.main import main

NOTICE = "non-commercial use only"


@pytest.mark.parametrize(("model", "is_restricted"), [("kitti", True), ("generated", False)])
def test_the_log_the_record_and_the_report_name_the_licence(tmp_path, caplog, model, is_restricted):
    caplog.set_level("INFO")
    flags = [f"--model={model}", "--backend=cpu", "--frames=1", f"--out={tmp_path}", "--report"]
    assert main(["run", "generated:1", *flags]) == 0
    licence = json.loads((tmp_path / "run.json").read_text())["licence"]
    page = (tmp_path / "report.html").read_text()
    assert licence == (f"CC-BY-NC-SA-3.0, for {NOTICE}" if is_restricted else "Apache-2.0")
    assert licence in page
    assert (NOTICE in caplog.text) == (NOTICE in page) == is_restricted


def test_the_record_and_a_comparison_name_the_precision(tmp_path, capsys):
    for precision in ("fp32", "int8"):
        flags = [f"--precision={precision}", f"--out={tmp_path / precision}", "--backend=cpu"]
        assert main(["run", "generated:1", "--frames=1", *flags]) == 0
        assert json.loads((tmp_path / precision / "run.json").read_text())["precision"] == precision
    assert main(["compare", str(tmp_path / "fp32"), str(tmp_path / "int8")]) == 0
    assert "(plume-rt2, cpu, int8)" in capsys.readouterr().out
