"""The tools that check the TensorRT path without a GPU."""

import importlib
import os
import platform
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest


def _missing(reason):
    if os.environ.get("CI", "").lower() == "true" and platform.machine() == "x86_64":
        pytest.fail(f"the TensorRT checks never skip in CI, but {reason}", pytrace=False)
    pytest.skip(reason)


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        _missing(f"{name} is not installed; the test extra has it on x86-64 Linux")


def program(name):
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return shutil.which(name, path=search) or _missing(f"{name} is not installed")


def oldest(name):
    """The folder in which `make test` puts the oldest supported release of a package."""
    folder = Path(sys.prefix) / "oldest" / name
    return folder if folder.is_dir() else _missing(f"{folder} is absent; `make test-env` makes it")
