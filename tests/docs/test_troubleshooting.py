"""Each message that the troubleshooting page quotes is one that the code can print."""

import ast
import re

from support.manual import ROOT, prose, quoted, rows, source_files

PAGE = "troubleshooting.md"
VALUE = "…"


def messages_in(path):
    """A file's strings but for its docstrings, with VALUE for each formatted value."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            yield "".join(p.value if isinstance(p, ast.Constant) else VALUE for p in node.values)
        elif isinstance(node, ast.Constant) and node not in docstrings:
            yield re.sub(r"%[\d.]*[sdgf]", VALUE, str(node.value))


def test_the_quoted_messages_exist():
    files = [*source_files(), *ROOT.glob("launch/*.py")]
    messages = "\n".join(each for path in files for each in messages_in(path))
    headings = re.findall(r"^## (.*)\n\n(?:[^#|].*\n|\n)*\| Message", prose(PAGE), re.MULTILINE)
    assert {"The node", "TensorRT"} <= set(headings)
    for heading in headings:
        for first, *_ in rows(PAGE, heading):
            assert quoted(first), first
            assert [each for each in quoted(first) if each not in messages] == []
