"""Reading the README and the pages under docs/."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def blocks(page, *languages):
    return [code for kind, code in _BLOCK.findall(PAGES[page].read_text()) if kind in languages]


def prose(page):
    return _BLOCK.sub("", PAGES[page].read_text())


def shell_commands(page):
    """Each command of the page's shell blocks: its words, and whether it is marked "not run".

    The mark is in the command's own comment, or is the first line of its block.
    """
    return [
        (words, block.startswith("# not run\n") or bool(re.search(r" # .*not run", line)))
        for block in blocks(page, "bash", "sh")
        for line in block.replace("\\\n", " ").splitlines()
        if (words := shlex.split(line, comments=True))
    ]


def quoted(text):
    """What stands in backticks."""
    return [" ".join(each.split()) for each in re.findall(r"`([^`]+)`", text)]


def rows(page, heading):
    """The cells of each row of the first table under a heading."""
    section = prose(page).partition(f"# {heading}\n")[2]
    lines = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def source_files():
    return [
        path for top in ("stereo3d_ros", "export", "models") for path in (ROOT / top).rglob("*.py")
    ]
