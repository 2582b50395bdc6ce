"""Find a subcommand, run it, and turn a user's mistake into one line.

A subcommand is a module with `add_arguments(parser)` and `run(args) -> int`. Its docstring is its
help. One that calls `parser.set_defaults(ros_args=[])` gets everything from `--ros-args` on there.
"""

import argparse
import functools
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from types import ModuleType
from typing import NoReturn

from stereo3d_ros.errors import COLCON_CURE, Stereo3DError, explained, pip
from stereo3d_ros.geometry import GeometryError

COMMANDS = (
    *("demo", "run", "node", "calibrate", "play", "convert"),
    *("eval", "report", "compare", "profile"),
)
ENTRY_POINT_GROUP = "stereo3d.commands"
PACKAGES = ("stereo3d_ros", "stereo3d_export", "stereo3d_models")
INTERRUPTED = 130
BROKEN_PIPE = 141

_TRAIN_EXTRA = (
    *("huggingface_hub", "lightning_fabric", "onnxscript", "pydantic"),
    *("safetensors", "tensorboard", "torch"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _LogFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return level + super().format(record)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `stereo3d` with these arguments, and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        code = _dispatch(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("stereo3d: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # `stereo3d ... | head`; Python's own last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (Stereo3DError, GeometryError, OSError, ModuleNotFoundError) as error:
        if os.environ.get("STEREO3D_DEBUG"):
            raise
        print(f"stereo3d: {_explain(error)}", file=sys.stderr)
        return 1
    return code


def node() -> int:
    """`stereo3d node`, under the name that `ros2 run` and launch files use."""
    return main(["node", *sys.argv[1:]])


def _dispatch(arguments: list[str]) -> int:
    modules = command_modules()
    if not arguments or arguments[0] not in modules:
        overview = _overview(modules)
        overview.parse_args(arguments)
        overview.print_help(sys.stderr)
        return 2

    command, args = parse(arguments)
    _log_to_stderr()
    return command.run(args)


def parse(arguments: Sequence[str]) -> tuple[ModuleType, argparse.Namespace]:
    """A subcommand's name and its arguments -> its module, and what its `run` takes."""
    name, *rest = arguments
    command = importlib.import_module(command_modules()[name])
    parser = _Parser(prog=f"stereo3d {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    ros = argparse.Namespace()
    if parser.get_default("ros_args") is not None and "--ros-args" in rest:
        start = rest.index("--ros-args")
        rest, ros.ros_args = rest[:start], rest[start:]
    return command, parser.parse_args(rest, ros)


@functools.cache
def command_modules() -> dict[str, str]:
    """Each subcommand's name -> its module's."""
    own = {name: f"{__package__}.{name}" for name in COMMANDS}
    added = metadata.entry_points(group=ENTRY_POINT_GROUP)
    return own | {entry.name: entry.module for entry in added if entry.name not in own}


def _overview(modules: dict[str, str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stereo3d",
        description="3D boxes and occupancy from one stereo camera.",
        epilog="`stereo3d COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"stereo3d {version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in modules.items():
        commands.add_parser(name, help=_summary(module))
    return parser


def version() -> str:
    """The installed package's version."""
    try:
        return metadata.version("stereo3d_ros")
    except metadata.PackageNotFoundError:
        return "unknown"


def _summary(module: str) -> str:
    try:
        text = importlib.import_module(module).__doc__ or ""
    except ModuleNotFoundError as error:
        return f"(needs {error.name})"
    return text.strip().partition("\n")[0].replace("%", "%%")


def _log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat())
    logging.basicConfig(handlers=[handler])
    level = logging.DEBUG if os.environ.get("STEREO3D_DEBUG") else logging.INFO
    for package in PACKAGES:
        logging.getLogger(package).setLevel(level)


def _explain(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        cure = _cure((error.name or "").partition(".")[0])
        return f"this command needs {error.name}, which is not installed. {cure}"
    return explained(error)


def _cure(missing: str) -> str:
    if missing in _TRAIN_EXTRA:
        return f"In the checkout, run: {pip()} install '.[train]'"
    if missing == "ray":
        return f"In the checkout, run: {pip()} install '.[ray]'"
    if missing == "onnx":
        return f"Run: {pip()} install onnx"
    if missing == "vision_msgs":
        return "Run: sudo apt install ros-$ROS_DISTRO-vision-msgs"
    if missing == "rclpy" or missing.endswith("_msgs"):
        return "Source ROS 2 (source /opt/ros/$ROS_DISTRO/setup.bash); see docs/guides/install.md."
    return f"{COLCON_CURE} Otherwise see docs/guides/install.md."
