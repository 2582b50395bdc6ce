"""The one reader of text that people type or save: encodings, tables, numbers and YAML."""

from stereo3d_ros.text.decoding import read_lines, read_text
from stereo3d_ros.text.documents import MAX_YAML_BYTES, read_stored, read_yaml
from stereo3d_ros.text.rows import (
    Row,
    is_number,
    parse_number,
    parse_numbers,
    parse_table,
    read_keyed,
    read_rows,
    without_header,
)
from stereo3d_ros.text.table import Table, printable

__all__ = [
    "MAX_YAML_BYTES",
    "Row",
    "Table",
    "is_number",
    "parse_number",
    "parse_numbers",
    "parse_table",
    "printable",
    "read_keyed",
    "read_lines",
    "read_rows",
    "read_stored",
    "read_text",
    "read_yaml",
    "without_header",
]
