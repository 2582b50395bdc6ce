"""The layers: what may import what, and that a class's name says which class it is."""

import ast
import importlib.util
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import stereo3d_ros
from support.manual import quoted, rows

ROOT = Path(__file__).resolve().parents[2]
NAMES = {"stereo3d_ros": "stereo3d_ros", "export": "stereo3d_export", "models": "stereo3d_models"}
# Each imports only from those before it.
ORDER = [
    *("errors", "files", "channels", "text", "geometry", "model", "backends", "camera"),
    *("perception", "drawing", "messages", "synthetic", "sources", "outputs", "evaluation"),
    *("profiling", "batch", "ros", "cli", "__main__", "stereo3d_export", "stereo3d_models"),
]


def imports_under(folder):
    """Yield (module, dotted name) for every import, those inside functions too."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        top, *inner = path.relative_to(ROOT).parent.parts
        package = ".".join([NAMES[top], *inner])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from ((f"{package}.{path.stem}", name) for name in names)


def within(name, *packages):
    return any(name == package or name.startswith(f"{package}.") for package in packages)


def layer_of(name):
    """The index in ORDER of a dotted name, or None for what is not ours."""
    top, *inner = name.split(".")
    if top != "stereo3d_ros" or not inner:
        return ORDER.index(top) if top in ORDER else None
    if inner[0] in stereo3d_ros.__all__:  # a re-export counts as its home
        return layer_of(getattr(stereo3d_ros, inner[0]).__module__)
    return ORDER.index(inner[0])


def fault_of(module, name):
    own, other = layer_of(module), layer_of(name)
    if other is not None and other > own:
        return "a later layer"
    if within(name, "rclpy") and not within(module, "stereo3d_ros.ros"):
        return "rclpy outside ros/"
    if within(name, "rclpy") and re.search(r"\.(impl|_)", name):
        return "rclpy's insides"
    if within(name, "torch") and within(module, "stereo3d_ros"):
        return "torch in the runtime"
    if within(name, "stereo3d_ros.ros") and ORDER[own] not in ("ros", "cli"):
        return "ros/ is a leaf"
    if within(name, "stereo3d_ros.cli") and not {"cli", "__main__"} & set(module.split(".")):
        return "the command line, from outside it"
    if within(name, "stereo3d_export.cli", "stereo3d_models.cli") and ".cli." not in module:
        return "the command line, from outside it"
    return None


def test_every_import_follows_the_order():
    imports = [each for folder in NAMES for each in imports_under(folder)]
    imports = [each for each in imports if each[0] != "stereo3d_ros.__init__"]  # the facade
    assert {layer_of(module) for module, _ in imports} == set(range(len(ORDER)))
    assert [(*each, fault) for each in imports if (fault := fault_of(*each))] == []


def test_the_architecture_page_shows_the_same_order():
    listed = [name for first, _ in rows("architecture.md", "Layers") for name in quoted(first)]
    assert [NAMES.get(name, name) for name in listed] == ORDER


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for path in (path for folder in NAMES for path in (ROOT / folder).rglob("*.py")):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_help_loads_neither_torch_nor_ros():
    code = (
        "import sys; from stereo3d_ros.cli.main import main; main([]);"
        "print(sorted({'torch', 'rclpy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
