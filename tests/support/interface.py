"""The public interface as plain data, found without knowing where the source keeps it.

At a release, store it: `python -m support.interface > tests/releases/VERSION.json`.
"""

import argparse
import ast
import contextlib
import hashlib
import importlib
import inspect
import json
import runpy
import sys
import textwrap
from unittest import mock

from support.manual import ROOT, prose, quoted, rows

PAGE = "interface.md"
FORMATS = ROOT / "tests/formats"
_SPECIAL = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}


def signature(function):
    """As in a `def`, without types: "a, b=1, *, c=None". A default that is no literal is `...`."""

    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty:
            try:
                ast.literal_eval(repr(default))
            except (ValueError, SyntaxError):
                default = ...
        return parameter.replace(annotation=parameter.empty, default=default)

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's, which is built in
        return ""
    return str(inspect.Signature(list(map(plain, parameters))))[1:-1].replace("Ellipsis", "...")


def members(kind):
    """A class's public members -> a method's signature, or None for an attribute."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("stereo3d"):
            tree = ast.parse(textwrap.dedent(inspect.getsource(base)))
            found |= {
                node.attr: None
                for node in ast.walk(tree)
                if isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            }
            for name in (*inspect.get_annotations(base), *vars(base)):
                value = getattr(base, name, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                found[name] = signature(value) if is_method else None
    return {name: each for name, each in found.items() if name[0] != "_" or name in _SPECIAL}


def python_name(dotted):
    """What a public name offers. "()" stands for calling it."""
    module, _, name = dotted.rpartition(".")
    value = getattr(importlib.import_module(module), name)
    if inspect.isfunction(value):
        return {"()": signature(value)}
    if inspect.isclass(value) and value.__module__.startswith("stereo3d"):
        return {"()": signature(value), **members(value)}
    return {}


def public_names():
    return [
        f"{quoted(module)[0]}.{name}"
        for module, names, _ in rows(PAGE, "Python")
        for name in quoted(names)
    ]


def returned():
    """The members of what public functions hand back, whether or not its type has a public name."""
    from stereo3d_ros.backends import read_spec
    from stereo3d_ros.outputs.results import read_results
    from stereo3d_ros.sources import open_source

    results = read_results(FORMATS / "results-v1")
    with open_source("generated:1", frames=1) as source:
        values = {
            "open_source": source,
            "read_results": results,
            "read_results, each": next(iter(results)),
            "read_spec": read_spec(FORMATS / "model-v1.onnx"),
        }
    return {name: members(type(value)) for name, value in values.items()}


def flags(command):
    """Each flag, or position -> how many values it takes, and its choices."""
    from stereo3d_ros.cli.main import main

    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown,
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    actions = shown.call_args.args[0]._actions
    positional = [action for action in actions if not action.option_strings]
    return {
        name: [str(1 if action.nargs is None else action.nargs), *map(str, action.choices or ())]
        for action in actions
        for name in action.option_strings or [str(positional.index(action))]
    }


def launch_arguments(file):
    """Each argument -> its default and its choices. `launch` is in no pip package."""
    launch = mock.MagicMock()
    parts = "actions", "logging", "substitutions", "launch_description_sources"
    modules = ["launch", *(f"launch.{part}" for part in parts), "launch_ros", "launch_ros.actions"]
    modules += ["ament_index_python", "ament_index_python.packages"]
    with mock.patch.dict(sys.modules, dict.fromkeys(modules, launch)):
        runpy.run_path(str(ROOT / "launch" / file))["generate_launch_description"]()
    return {
        call.args[0]: [call.kwargs["default_value"], *call.kwargs.get("choices", ())]
        for call in launch.DeclareLaunchArgument.call_args_list
    }


def samples():
    """Each stored sample -> the start of its SHA-256."""
    return {
        str(path.relative_to(FORMATS)): hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        for path in sorted(FORMATS.rglob("*"))
        if path.is_file()
    }


def node():
    """From the node's page, whose tables other tests hold to the code."""

    def first_column(heading):
        return [name for first, *_ in rows("node.md", heading) for name in quoted(first)]

    values = prose("node.md").partition("| Value | Meaning |")[2].partition("\n\n")[0]
    keys = [name for line in values.splitlines()[2:] for name in quoted(line.split("|")[1])]
    return {
        "inputs": first_column("Inputs"),
        "outputs": {quoted(name)[0]: kind for name, kind, _ in rows("node.md", "Outputs")},
        "parameters": {
            quoted(name)[0]: json.loads(*quoted(default))
            for name, default, *_ in rows("node.md", "Parameters")
        },
        "diagnostics": keys + first_column("Dropped pairs"),
    }


def listing():
    commands = [name for first, *_ in rows(PAGE, "Commands") for name in quoted(first)]
    return {
        "python": {name: python_name(name) for name in public_names()},
        "returned": returned(),
        "commands": {name: flags(name) for name in commands},
        "launch": {path.name: launch_arguments(path.name) for path in ROOT.glob("launch/*.py")},
        "node": node(),
        "files": {
            "environment": [quoted(first)[0] for first, _ in rows(PAGE, "Environment variables")],
            "samples": samples(),
        },
    }


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in entries.items())
        + "\n}"
        for title, entries in listing().items()
    ]
    print("{" + ",\n".join(sections) + "}")
