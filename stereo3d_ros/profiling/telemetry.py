"""A GPU's clocks, temperature and power while a profile runs: tegrastats on Jetson, else NVML."""

import contextlib
import logging
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from stereo3d_ros.errors import pip

log = logging.getLogger(__name__)

INTERVAL = 0.1  # s
_LOAD = "GPU load (%)"

Readings = dict[str, float]  # a name ends with its unit


class TelemetrySample(NamedTuple):
    time: float  # time.perf_counter(), which processes share
    readings: Readings


class Telemetry:
    """Collects `samples` in the background, inside a `with` block. With no GPU there are none."""

    def __init__(self) -> None:
        self.samples: list[TelemetrySample] = []
        self._sensor = _open_sensor()
        self.facts = self._sensor.facts if self._sensor else {}
        self._thread = threading.Thread(target=self._collect, daemon=True)

    def __enter__(self) -> "Telemetry":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._sensor:
            self._sensor.stop()
            self._thread.join(timeout=5)
            self._sensor.close()

    def _collect(self) -> None:
        while self._sensor and (readings := self._sensor.read()) is not None:
            self.samples.append(TelemetrySample(time.perf_counter(), readings))

    def between(self, start: float, end: float) -> dict[str, dict[str, float]]:
        """The least, mean and most of each reading in that time."""
        series: dict[str, list[float]] = {}
        for sample in list(self.samples):
            if start <= sample.time <= end:
                for name, value in sample.readings.items():
                    series.setdefault(name, []).append(value)
        return {
            name: {"min": min(values), "mean": sum(values) / len(values), "max": max(values)}
            for name, values in series.items()
        }


def _open_sensor() -> "Tegrastats | Nvml | None":
    """Its `read` waits for the next readings, and gives None once another thread calls `stop`."""
    try:
        if program := shutil.which("tegrastats"):
            return Tegrastats(program)
    except OSError as error:
        log.warning("No GPU readings: tegrastats does not start (%s).", error)
        return None
    return _open_nvml()


def _open_nvml() -> "Nvml | None":
    try:
        import pynvml
    except ImportError:
        if shutil.which("nvidia-smi"):
            log.warning(
                "For GPU clocks, temperature and power, run: %s install nvidia-ml-py", pip()
            )
        return None
    try:
        return Nvml(pynvml)
    except pynvml.NVMLError as error:
        log.debug("No GPU readings: %s", error)
        return None


class Tegrastats:
    def __init__(self, program: str) -> None:
        self.facts: dict[str, str] = {}
        command = [program, "--interval", str(round(INTERVAL * 1000))]
        if shutil.which("stdbuf"):  # or its lines would wait in the pipe's buffer
            command = ["stdbuf", "-oL", *command]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, errors="replace")
        self._nvml = _open_nvml()  # Thor's tegrastats does not tell the GPU's load

    def read(self) -> Readings | None:
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            return None
        readings = parse_tegrastats(line)
        if self._nvml and _LOAD not in readings and _LOAD in (others := self._nvml.readings()):
            readings[_LOAD] = others[_LOAD]
        return readings

    def stop(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._process.communicate()
        if self._nvml:
            self._nvml.close()


def parse_tegrastats(line: str) -> Readings:
    """One line, from JetPack 4 to 7. Clocks appear only when tegrastats runs as root."""
    readings: Readings = {}
    for name, pattern in {
        "system memory (MB)": r"\bRAM (\d+)/",
        _LOAD: r"GR3D_FREQ (\d+)%",
        "GPU clock (MHz)": r"GR3D_FREQ (?:\d+%)?@\[?(\d+)",
        "memory clock (MHz)": r"EMC_FREQ (?:\d+%)?@(\d+)",
    }.items():
        if match := re.search(pattern, line):
            readings[name] = float(match[1])
    if cores := re.search(r"CPU \[([^\]]*@[^\]]*)\]", line):
        readings["CPU clock (MHz)"] = max(map(float, re.findall(r"@(\d+)", cores[1])), default=0)
    for zone, degrees in re.findall(r"\b(cpu|gpu|tj)@(-?\d+\.?\d*)C", line, re.IGNORECASE):
        if float(degrees) > -100:  # a unit that is powered down reads -256
            readings[f"{zone.upper()} temperature (C)"] = float(degrees)
    for rail, milliwatts in re.findall(r"\b((?:VDD|VIN|POM)\w*) (\d+)(?:mW)?/", line):
        readings[f"{rail} power (W)"] = int(milliwatts) / 1000
    return readings


class Nvml:
    """Reads every GPU, since NVML numbers them otherwise than CUDA does."""

    def __init__(self, nvml: Any) -> None:
        self._nvml = nvml
        self._stopped = threading.Event()
        nvml.nvmlInit()
        self._gpus = [nvml.nvmlDeviceGetHandleByIndex(i) for i in range(nvml.nvmlDeviceGetCount())]
        self.facts = {
            "gpu": ", ".join(nvml.nvmlDeviceGetName(gpu) for gpu in self._gpus),
            "driver": nvml.nvmlSystemGetDriverVersion(),
        }

    def read(self) -> Readings | None:
        return None if self._stopped.wait(INTERVAL) else self.readings()

    def readings(self) -> Readings:
        nvml = self._nvml
        queries: dict[str, Callable[[Any], float]] = {
            "load (%)": lambda gpu: nvml.nvmlDeviceGetUtilizationRates(gpu).gpu,
            "clock (MHz)": lambda gpu: nvml.nvmlDeviceGetClockInfo(gpu, nvml.NVML_CLOCK_SM),
            "memory clock (MHz)": lambda gpu: nvml.nvmlDeviceGetClockInfo(gpu, nvml.NVML_CLOCK_MEM),
            "temperature (C)": self._temperature,
            "power (W)": lambda gpu: nvml.nvmlDeviceGetPowerUsage(gpu) / 1000,
            "memory in use (MB)": lambda gpu: nvml.nvmlDeviceGetMemoryInfo(gpu).used / 1e6,
        }
        readings = {}
        for index, gpu in enumerate(self._gpus):
            prefix = "GPU" if len(self._gpus) == 1 else f"GPU {index}"
            for name, query in queries.items():
                with contextlib.suppress(nvml.NVMLError):  # not every GPU has every sensor
                    readings[f"{prefix} {name}"] = float(query(gpu))
        return readings

    def _temperature(self, gpu: Any) -> float:
        nvml = self._nvml
        try:
            return nvml.nvmlDeviceGetTemperatureV(gpu, nvml.NVML_TEMPERATURE_GPU)
        except (AttributeError, nvml.NVMLError):  # older bindings, or an older driver
            return nvml.nvmlDeviceGetTemperature(gpu, nvml.NVML_TEMPERATURE_GPU)

    def stop(self) -> None:
        self._stopped.set()

    def close(self) -> None:
        self._nvml.nvmlShutdown()
