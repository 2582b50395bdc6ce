import os
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from stereo3d_ros.profiling.machine import describe_machine
from stereo3d_ros.profiling.measure import Plan, measure, measure_apart
from stereo3d_ros.profiling.rate import Trial, best_trial, search_rates
from stereo3d_ros.profiling.results import describe_run
from stereo3d_ros.profiling.statistics import summarise
from stereo3d_ros.profiling.telemetry import Telemetry, TelemetrySample, parse_tegrastats
from stereo3d_ros.profiling.trace import trace
from stereo3d_ros.profiling.workload import hold
from stereo3d_ros.sources import StereoFrame
from support.ideal import CAR_RIG, ROBOT_RIG, IdealBackend, depth_of, textured_pair

ORIN = (
    "03-04-2025 10:11:12 RAM 3100/30697MB (lfb 9x4MB) SWAP 0/15348MB (cached 0MB) "
    "CPU [7%@729,61%@2201,off,off] EMC_FREQ 12%@3199 GR3D_FREQ 83%@[1300,1297] NVENC off "
    "cpu@51.5C soc2@47C gpu@49.25C tj@51.5C VDD_GPU_SOC 14800mW/9100mW VDD_CPU_CV 2400mW/1900mW"
)


def frames(*rigs):
    return [StereoFrame(str(i), i, *textured_pair(rig, i), rig) for i, rig in enumerate(rigs)]


def first_sample(telemetry):
    deadline = time.monotonic() + 30
    while not telemetry.samples and time.monotonic() < deadline:
        time.sleep(0.02)
    return telemetry.samples[0].readings


def test_percentiles_are_times_that_occurred():
    times = summarise(np.random.default_rng(0).permutation(np.arange(1, 201)) / 1000)
    expected = {"p50": 100, "p95": 190, "p99": 198, "worst": 200, "jitter": 57.734, "mean": 100.5}
    assert times == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("capacity", [3, 14, 60])
def test_the_search_finds_the_highest_rate(capacity):
    def attempt(rate):
        return Trial(rate, rate, 1000, [0.1] * int(1000 * min(capacity / rate, 1)))

    limit = capacity / 0.95
    assert limit / 1.07 <= best_trial(search_rates(attempt, 12)).rate <= limit


def test_the_search_reports_only_rates_that_were_really_sent():
    best = best_trial(search_rates(lambda rate: Trial(rate, min(rate, 30), 50, [0.1] * 50), 12))
    assert (best.rate, best.sender_lagged) == (30, True)
    assert best_trial(search_rates(lambda rate: Trial(rate, rate, 100, [0.1] * 95), 12)) is None


def test_pairs_of_one_rig_play_back_and_forth():
    workload = hold(frames(ROBOT_RIG, CAR_RIG, ROBOT_RIG, ROBOT_RIG), "bgr8")
    order = workload.order()
    assert [next(order) for _ in range(7)] == [0, 1, 2, 1, 0, 1, 2]
    assert workload.pairs[0][0]["step"] == 3 * ROBOT_RIG.width


def test_a_gpus_own_times_become_stages_and_each_step_is_an_nvtx_range(monkeypatch):
    import nvtx

    ranges, annotate = [], nvtx.annotate

    @contextmanager
    def recording(name, domain):
        with annotate(name, domain=domain):
            ranges.append(name)
            yield

    monkeypatch.setattr(nvtx, "annotate", recording)
    backend = IdealBackend()
    backend.rig, backend.depth = ROBOT_RIG, depth_of(ROBOT_RIG)
    backend.timings = {"upload": 1e-5, "network": 3e-5, "download": 2e-5}
    backend.notice = "the engine without the plugin serves"
    monkeypatch.setattr("stereo3d_ros.perception.detector.open_backend", lambda *_: backend)
    measurement = measure(hold(frames(ROBOT_RIG)), Plan({"backend": "auto"}, runs=3, warmup=2))

    run = describe_run(measurement, Telemetry(), slowest=5)
    assert (run["name"], backend.runs, backend.closed) == ("ideal", 6, True)
    assert run["notice"] == backend.notice
    for stage, seconds in backend.timings.items():
        assert run["stages"][stage]["p50"] == pytest.approx(seconds * 1000)
    assert run["stages"]["launch"]["p50"] > 0
    assert run["sides"]["device"]["mean"] == pytest.approx(0.06)
    assert (run["bound_by"], run["device_is_cpu"]) == ("host", False)
    assert " ".join(ranges[:7]) == "total decode detector network occupancy tracking messages"

    sample = TelemetrySample(measurement.window[0] + 0.002, {"GPU power (W)": 80.0})
    counter = trace([measurement], [sample])["traceEvents"][-1]
    assert (counter["ph"], counter["ts"], counter["args"]) == ("C", 2000, {"value": 80.0})


def test_a_crash_costs_one_row():
    class Fatal:
        def __reduce__(self):
            return os._exit, (9,)

    measurement = measure_apart(
        hold(frames(ROBOT_RIG)), Plan({"backend": "cpu", "x": Fatal()}, 1, 0)
    )
    assert "crashed with exit code 9" in measurement.error


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            ORIN,
            {
                "system memory (MB)": 3100,
                "GPU load (%)": 83,
                "GPU clock (MHz)": 1300,
                "memory clock (MHz)": 3199,
                "CPU clock (MHz)": 2201,
                "CPU temperature (C)": 51.5,
                "GPU temperature (C)": 49.25,
                "TJ temperature (C)": 51.5,
                "VDD_GPU_SOC power (W)": 14.8,
                "VDD_CPU_CV power (W)": 2.4,
            },
        ),
        ("GR3D_FREQ 0% GPU@-256C VDD_IN 4100/3900", {"GPU load (%)": 0, "VDD_IN power (W)": 4.1}),
        ("GR3D_FREQ @[314,314,314] VIN 0mW/0mW", {"GPU clock (MHz)": 314, "VIN power (W)": 0}),
        ("Error: something else", {}),
    ],
)
def test_tegrastats_lines(line, expected):
    assert parse_tegrastats(line) == expected


def test_a_jetson_is_read_through_its_own_programs(tmp_path, monkeypatch):
    files = {
        "tegrastats": f"#!/bin/sh\necho $$ > {tmp_path}/pid\necho '{ORIN}'\nexec sleep 60\n",
        "nvpmodel": "#!/bin/sh\nprintf 'NV Power Mode: MODE_30W\\n2\\n'\n",
        "proc/device-tree/model": "NVIDIA Jetson AGX Orin Developer LayerFactory\0",
        "etc/nv_tegra_release": "# R36 (release), REVISION: 4.3, GCID: 1, BOARD: generic\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    facts = describe_machine(tmp_path)
    assert facts["board"] == "NVIDIA Jetson AGX Orin Developer LayerFactory"
    assert (facts["power mode"], facts["l4t"]) == ("MODE_30W", "R36 (release), REVISION: 4.3")
    with Telemetry() as telemetry:
        assert first_sample(telemetry)["GPU load (%)"] == 83
    assert telemetry.between(0, time.perf_counter())["GPU clock (MHz)"]["mean"] == 1300
    assert telemetry.between(0, 1e-9) == {}
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_thors_load_comes_from_nvml(tmp_path, monkeypatch):
    (program := tmp_path / "tegrastats").write_text(
        "#!/bin/sh\necho 'RAM 5/9MB GR3D_FREQ @[314,314,314]'\nexec sleep 60\n"
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    nvml = mock.Mock(**{"readings.return_value": {"GPU load (%)": 70.0, "GPU clock (MHz)": 1.0}})
    monkeypatch.setattr("stereo3d_ros.profiling.telemetry._open_nvml", lambda: nvml)
    with Telemetry() as telemetry:
        sample = first_sample(telemetry)
    assert (sample["GPU load (%)"], sample["GPU clock (MHz)"]) == (70, 314)
    nvml.close.assert_called_once()


def test_nvml_is_called_as_its_bindings_declare(monkeypatch):
    import pynvml

    unsupported = pynvml.NVMLError(pynvml.NVML_ERROR_NOT_SUPPORTED)
    answers = {
        "nvmlInit": None,
        "nvmlShutdown": None,
        "nvmlDeviceGetCount": 1,
        "nvmlDeviceGetHandleByIndex": "handle",
        "nvmlDeviceGetName": "RTX",
        "nvmlSystemGetDriverVersion": "580.1",
        "nvmlDeviceGetUtilizationRates": pynvml.c_nvmlUtilization_t(gpu=70),
        "nvmlDeviceGetClockInfo": 1800,
        "nvmlDeviceGetTemperatureV": unsupported,
        "nvmlDeviceGetTemperature": 61,
        "nvmlDeviceGetPowerUsage": 215_000,
        "nvmlDeviceGetMemoryInfo": unsupported,
    }
    for name, answer in answers.items():
        kind = "side_effect" if answer is unsupported else "return_value"
        strict = mock.create_autospec(getattr(pynvml, name), **{kind: answer})
        monkeypatch.setattr(pynvml, name, strict)
    monkeypatch.setattr("shutil.which", lambda name: None)

    with Telemetry() as telemetry:
        assert first_sample(telemetry) == {
            "GPU load (%)": 70,
            "GPU clock (MHz)": 1800,
            "GPU memory clock (MHz)": 1800,
            "GPU temperature (C)": 61,
            "GPU power (W)": 215,
        }
    assert telemetry.facts == {"gpu": "RTX", "driver": "580.1"}
    pynvml.nvmlShutdown.assert_called_once()
