import contextlib
import io
import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.profiling.text import as_text
from stereo3d_ros.sources.generated import generate_scene

RIG = StereoRig(240, 240, 160, 60, 0.3, 320, 128, mounting=Mounting(1.5))
STAGES = ["decode", "rectify", "network", "boxes", "occupancy", "tracking", "messages"]
STORED = Path(__file__).parents[1] / "formats/profile-v1.json"


@pytest.fixture(scope="module")
def small_input(tmp_path_factory):
    """The arguments for a folder of two small pairs."""
    folder, scene = tmp_path_factory.mktemp("pairs"), generate_scene(0, RIG)
    arguments = ["profile", str(folder), "--camera-height", "1.5", "--runs", "6", "--warmup", "1"]
    for side in ("left", "right"):
        (folder / side).mkdir()
        for name in ("0.png", "1.png"):
            cv2.imwrite(str(folder / side / name), getattr(scene, side))
        projection = getattr(RIG, f"{side}_projection")
        matrices = {
            "camera_matrix": projection[:, :3],
            "distortion_coefficients": np.zeros((1, 5)),
            "rectification_matrix": np.eye(3),
            "projection_matrix": projection,
        }
        content = {"image_width": RIG.width, "image_height": RIG.height} | {
            name: {"rows": len(each), "cols": each.shape[1], "data": each.ravel().tolist()}
            for name, each in matrices.items()
        }
        (folder / f"{side}.yaml").write_text(yaml.safe_dump(content))
        arguments += ["--calibration", str(folder / f"{side}.yaml")]
    return arguments


@pytest.fixture(scope="module")
def profiled(small_input, tmp_path_factory):
    folder = tmp_path_factory.mktemp("profile")
    files = ["--json", str(folder / "figures.json"), "--trace", str(folder / "trace.json")]
    with contextlib.redirect_stdout(io.StringIO()) as text:
        code = main([*small_input, "--backend", "cpu", "--precision", "fp32, FP16", *files])
    return code, text.getvalue(), *(json.loads(Path(each).read_text()) for each in files[1::2])


def test_each_stage_is_reported_and_they_add_up(profiled):
    _, text, figures, _ = profiled
    run = figures["runs"][0]
    assert (run["name"], run["pairs"]) == ("cpu fp32", 6)
    assert list(run["stages"]) == [*STAGES, "total"]
    for name, times in run["stages"].items():
        assert 0 < times["p50"] <= times["p95"] <= times["p99"] <= times["worst"]
        assert f"\n  {name} " in text
    assert sum(run["stages"][name]["mean"] for name in STAGES) <= run["stages"]["total"]["mean"]
    assert run["pairs_per_second"] <= 1000 / run["stages"]["total"]["mean"]
    host, device = (run["sides"][side]["mean"] for side in ("host", "device"))
    assert device == run["stages"]["network"]["mean"]
    assert host + device == pytest.approx(run["stages"]["total"]["mean"])
    assert f"The {'host' if host > device else 'network'} bounds the rate. Both run on" in text
    assert 30 < run["peak_memory_mb"] < 2000
    layers = [layer["ms"] for layer in run["slowest_layers"]]
    assert len(layers) == 10
    assert layers == sorted(layers, reverse=True)
    assert figures["libraries"]["numpy"] == np.__version__


def test_what_cannot_run_is_named_and_the_rest_is_compared(profiled):
    code, text, figures, _ = profiled
    assert code == 1
    assert [run["name"] for run in figures["runs"]] == ["cpu fp32", "cpu fp16", "sgbm"]
    assert "Not measured: cpu fp16. The cpu back end runs" in text
    ours, _, peer = figures["runs"]
    assert f" {ours['perception']['p50'] / peer['stages']['matching']['p50']:.2f} " in text


def test_the_traces_slices_nest_and_agree_with_the_figures(profiled):
    *_, figures, trace = profiled
    slices = [each for each in trace["traceEvents"] if each["ph"] == "X" and each["pid"] == 1]
    assert [each["name"] for each in slices] == ["pair", *STAGES] * 6
    for start in range(0, len(slices), 8):
        pair, *stages = slices[start : start + 8]
        edges = [time for each in stages for time in (each["ts"], each["ts"] + each["dur"])]
        edges = [pair["ts"], *edges, pair["ts"] + pair["dur"]]
        assert edges == sorted(edges)
    longest = max(each["dur"] for each in slices if each["name"] == "network") / 1000
    assert longest == pytest.approx(figures["runs"][0]["stages"]["network"]["worst"], abs=0.01)


def test_version_1_still_reads_and_none_of_its_keys_is_gone(profiled):
    stored, fresh = json.loads(STORED.read_text()), profiled[2]
    assert "Highest rate with under 5% drops" in as_text(stored)
    assert (stored["format"], stored["version"]) == (fresh["format"], fresh["version"])
    assert stored.keys() <= fresh.keys()
    assert stored["runs"][0].keys() <= fresh["runs"][0].keys()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--backend", "cpu,gpu"], "no back end 'gpu'"),
        (["--precision", "half"], "no precision 'half'"),
        (["--frames", "5000"], "raise --runs"),
        (["--json", __file__], "--overwrite"),
        (["--json", "same", "--trace", "./same"], "same file"),
        (["--model", "absent.onnx"], "absent.onnx"),
    ],
)
def test_a_mistake_gets_one_line(arguments, words, small_input, capsys):
    assert main([*small_input, *arguments]) == 1
    shown = capsys.readouterr()
    assert words in shown.err.splitlines()[-1]
    assert not shown.out


@pytest.mark.ros
def test_through_the_live_node(small_input, tmp_path, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.profiling.rate.MAX_TRIALS", 2)
    options = ["--backend", "cpu", "--no-sgbm", "--layers", "0", "--encoding", "jpeg", "--ros"]
    assert main([*small_input, *options, "--json", str(tmp_path / "live.json")]) == 0
    (live,) = json.loads((tmp_path / "live.json").read_text())["live"]
    assert 0 < live["latency"]["p50"] < 30_000
    assert len(live["trials"]) >= 1
    assert all(trial["sent"] >= 21 and trial["drops"] < 1 for trial in live["trials"])


@pytest.mark.ros
def test_the_probe_sees_drops_only_in_overload_and_ends_its_node():
    from stereo3d_ros.profiling.workload import hold
    from stereo3d_ros.ros.tools.probe import Probe
    from stereo3d_ros.sources.generated import GeneratedDrive

    with Probe(hold(GeneratedDrive(1, 1, RIG)), {"backend": "cpu", "threads": 1}) as probe:
        assert probe.one_at_a_time(5).drops == 0
        flooded = probe.at_rate(1000, 100)
        assert 0.2 < flooded.drops < 1
    assert not Path(f"/proc/{probe.pid}").exists()


@pytest.mark.ros
def test_a_node_that_does_not_start_is_quoted():
    from stereo3d_ros.errors import Stereo3DError
    from stereo3d_ros.profiling.workload import hold
    from stereo3d_ros.ros.tools.probe import Probe
    from stereo3d_ros.sources.generated import GeneratedDrive

    with (
        Probe(hold(GeneratedDrive(1, 1, RIG)), {"model": "absent.onnx"}) as probe,
        pytest.raises(Stereo3DError, match=r"The node ended.*absent\.onnx"),
    ):
        probe.one_at_a_time(1)
