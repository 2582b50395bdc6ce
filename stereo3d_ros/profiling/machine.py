"""The hardware and versions that a profile was taken on."""

import os
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

from stereo3d_ros.backends.cores import usable_cores

LIBRARIES = re.compile(
    r"stereo3d.ros|numpy|opencv.*|onnx|onnxruntime.*|openvino|cuda.(python|bindings)|pycuda"
    r"|tensorrt(.rtx)?(.cu\d+)?|nvidia.cuda.nvrtc.*",
    re.IGNORECASE,
)


def describe_machine(root: Path = Path("/")) -> dict[str, str]:
    """Whatever this machine tells of itself. It holds no host or user name."""
    facts = {
        "board": _field(root / "proc/device-tree/model", r"([^\0]+)"),
        "cpu": _field(root / "proc/cpuinfo", r"model name\s*:(.*)") or platform.machine(),
        "cores": f"{usable_cores()} usable, {os.cpu_count()} logical",
        "governor": _field(root / "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", "(.+)"),
        "load": f"{os.getloadavg()[0]:.1f} over the minute before",
        "memory": _gibibytes(_field(root / "proc/meminfo", r"MemTotal:\s*(\d+)")),
        "system": _field(root / "etc/os-release", r'PRETTY_NAME="?([^"\n]*)'),
        "kernel": f"{platform.release()} {platform.machine()}",
        "l4t": _field(root / "etc/nv_tegra_release", r"# (R\d+.*?REVISION: [\d.]+)"),
        "power mode": _power_mode(),
        "python": platform.python_version(),
        "ros": os.environ.get("ROS_DISTRO", ""),
        "rmw": os.environ.get("RMW_IMPLEMENTATION", ""),
        "dds file": Path(_dds_profile()).name,
    }
    return {name: value for name, value in facts.items() if value}


def _dds_profile() -> str:
    """Fast DDS 3, which Kilted has, renamed the variable."""
    old = os.environ.get("FASTRTPS_DEFAULT_PROFILES_FILE", "")
    return os.environ.get("FASTDDS_DEFAULT_PROFILES_FILE", old)


def library_versions() -> dict[str, str]:
    named = ((each.metadata["Name"] or "", each) for each in metadata.distributions())
    found = [(name, each.version) for name, each in named if LIBRARIES.fullmatch(name)]
    return dict(sorted(dict(reversed(found)).items()))  # the first on the path is the one in use


def peak_memory_mb(pid: int | str = "self") -> float | None:
    """The most resident memory that a process has held. `ru_maxrss` would include its parent's."""
    kibibytes = _field(Path(f"/proc/{pid}/status"), r"VmHWM:\s*(\d+)")
    return int(kibibytes) * 1024 / 1e6 if kibibytes else None


def _field(path: Path, pattern: str) -> str:
    try:
        match = re.search(pattern, path.read_text(errors="replace"))
    except OSError:
        return ""
    return match[1].strip() if match else ""


def _gibibytes(kibibytes: str) -> str:
    return kibibytes and f"{int(kibibytes) / 2**20:.1f} GiB"


def _power_mode() -> str:
    try:
        answer = subprocess.run(["nvpmodel", "-q"], capture_output=True, text=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    match = re.search(r"Power Mode:(.*)", answer.stdout)
    return match[1].strip() if match else ""
