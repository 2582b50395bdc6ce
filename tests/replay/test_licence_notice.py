"""Non-commercial weights say so wherever their results go."""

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
