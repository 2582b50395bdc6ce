"""ROS passes over a parameter file's section for another node in silence. This does not."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.ros.node.settings import RULES


def check_sections(ros_args: Sequence[str], node_name: str) -> Iterator[str]:
    """Warnings about the files of --params-file, for the node with this full name.

    Raises Stereo3DError for a file whose settings for the node would all be lost.
    """
    for flag, path in pairwise(ros_args):
        if flag != "--params-file" or not Path(path).is_file():  # a pipe can be read only once
            continue
        # ROS has parsed it. This loader, like ROS, makes nothing of tags and of keys given twice.
        try:
            documents = list(yaml.load_all(Path(path).read_bytes().expandtabs(), yaml.BaseLoader))
        except yaml.YAMLError:  # ROS's parser is the judge of that
            continue
        sections = [each for document in documents for each in _sections(document)]
        own = [keys for name, keys in sections if _matches(name, node_name)]
        lost = [name for name, _ in sections if _is_ours(name) and not _matches(name, node_name)]
        cure = f"Put its parameters under {node_name}: or /**:"
        if lost:
            text = f"{path} has this node's parameters under {lost[0][1:]}:, where ROS ignores them"
            if not any(keys & RULES.keys() for keys in own):
                raise Stereo3DError(f"{text}. {cure}")
            if lost != ["/stereo3d"]:  # which may be another camera's
                yield f"{text}. {cure}"
        elif not own:
            yield f"{path} has no section for this node. {cure}"


def _sections(tree: Any, name: str = "") -> Iterator[tuple[str, set[str]]]:
    """Each node's full name, which may be written as nested keys, and its parameters' names."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield name, set(value) if isinstance(value, dict) else set()
        else:
            yield from _sections(value, f"{name}/{key.strip('/')}")


def _matches(section: str, node_name: str) -> bool:
    pattern = re.escape(section).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return re.fullmatch(pattern, node_name) is not None


def _is_ours(section: str) -> bool:
    """Whether it was meant for this node. One that names a namespace may be another camera's."""
    return section == "/stereo3d" or section.endswith(("/stereo3d_node", "/stereo3d_ros"))
