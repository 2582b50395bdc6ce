"""The table renderer, for the terminal and for Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """Cells are text. The first `labels` columns name a row, and the rest are numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    groups: Sequence[tuple[str, int]] = ()  # over the header, with their spans
    widths: Sequence[int] = ()  # fixed, for rows that are printed as they come

    def __str__(self) -> str:
        rows = self._aligned()
        titles, start = [], 0
        for name, span in self.groups:
            titles.append(name.center(len("  ".join(rows[0][start : start + span]))))
            start += span
        lines = [("  " + "  ".join(row)).rstrip() for row in (titles, *rows)]
        return "\n".join(filter(None, [self.title, *lines]))

    def markdown(self) -> str:
        """The header and the rows, aligned so that they also read as plain text."""
        header, *rows = self._aligned()
        rule = ["-" * len(cell) for cell in header]
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))

    def _aligned(self) -> list[list[str]]:
        cells = [list(map(printable, row)) for row in (self.header, *self.rows) if row]
        widths = self.widths or [max(map(len, column)) for column in zip(*cells, strict=True)]
        return [
            [
                cell.ljust(width) if column < self.labels else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ]
            for row in cells
        ]


def printable(text: str) -> str:
    """A name from a user's file must not move the terminal's cursor."""
    return "".join(each if each.isprintable() else "?" for each in text)
