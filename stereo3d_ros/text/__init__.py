"""Text input and output: decoding, delimited rows, numbers, YAML and rendered tables."""

from stereo3d_ros.text.decoding import read_json_lines, read_text
from stereo3d_ros.text.documents import MAX_YAML_BYTES, read_stored, read_yaml
from stereo3d_ros.text.numbers import parse_number, parse_numbers
from stereo3d_ros.text.rows import Row, is_numeric, parse_table, read_keyed, read_rows, read_table
from stereo3d_ros.text.table import Table, printable

__all__ = [
    "MAX_YAML_BYTES",
    "Row",
    "Table",
    "is_numeric",
    "parse_number",
    "parse_numbers",
    "parse_table",
    "printable",
    "read_json_lines",
    "read_keyed",
    "read_rows",
    "read_stored",
    "read_table",
    "read_text",
    "read_yaml",
]
