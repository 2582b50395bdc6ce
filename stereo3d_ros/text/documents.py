"""YAML as people and OpenCV write it, and our own stored JSON."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.text.decoding import read_text, refuse_lookalikes

MAX_YAML_BYTES = 1 << 20


class _Loader(yaml.SafeLoader):
    """Also takes OpenCV's tags and YAML 1.2's floats, and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.constructor.ConstructorError(None, None, problem, key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _construct_integer(loader: _Loader, node: yaml.ScalarNode) -> int:
    # YAML 1.1 reads 0640 as octal, which nobody who types it means.
    if re.fullmatch(r"[+-]?\d+", node.value):
        return int(node.value)
    return int(loader.construct_yaml_int(node))


_Loader.add_constructor("tag:yaml.org,2002:int", _construct_integer)
_Loader.add_multi_constructor(
    "tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node, deep=True)
)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+0123456789."),
)


def read_yaml(path: Path) -> Any:
    """Read a YAML (or JSON) file, with tabs, OpenCV's header and numbers such as 1e-3 allowed."""
    text = re.sub(r"(?m)^(?:%YAML[: ]|[ \t]*//).*", "", read_text(path, MAX_YAML_BYTES))
    for number, line in enumerate(text.split("\n"), 1):  # a value may be prose, but a key is not
        refuse_lookalikes(re.sub(r"#.*|(?<=: ).*", "", line), f"{path}, line {number}")
    # A tab most likely stands for the step that the file's other lines are indented by.
    step = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=4)
    failures = []
    for width in dict.fromkeys((step, 4, 8, 2)) if "\t" in text else (step,):
        try:
            documents = [d for d in yaml.load_all(text.expandtabs(width), _Loader) if d is not None]
        except (yaml.YAMLError, ValueError, RecursionError) as error:
            failures.append(error)
            continue
        if len(documents) > 1:
            raise Stereo3DError(f"{path} holds {len(documents)} YAML documents. Keep one a file.")
        return documents[0] if documents else None
    failure, place = failures[0], ""
    problem = one_line(failure)
    if isinstance(failure, yaml.MarkedYAMLError) and failure.problem_mark:
        place, problem = f", line {failure.problem_mark.line + 1}", failure.problem or problem
    raise Stereo3DError(f"{path}{place} is not valid YAML: {problem}. Correct it.") from failure


def read_stored(path: Path, kind: str, newest: int) -> Any:
    """One of our JSON formats. A foreign file raises ValueError, KeyError or TypeError."""
    values = json.loads(read_text(path))
    if values["format"] != kind:
        raise ValueError(f"its format is not {kind}")
    if values["version"] > newest:
        raise Stereo3DError(
            f"{path} has version {values['version']}, and this stereo3d reads up to "
            f"{newest}. Upgrade it."
        )
    return values
