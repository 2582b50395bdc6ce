"""Recordings in order, worst first, by each measure that tells them apart."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from stereo3d_ros.evaluation.metrics import Metrics, formatted
from stereo3d_ros.text import Table, printable

_TABLE_ROWS, _LISTED = 20, 5


class Column(NamedTuple):
    """A figure of each recording. `badness` is 0 or less for a value with nothing wrong."""

    key: str
    title: str
    measure: str = ""  # its ranking's name, if it has one
    badness: Callable[[float], float] = float

    @property
    def falls(self) -> bool:
        """Whether less is worse."""
        return self.badness(0) > self.badness(1)

    def badness_of(self, figures: Metrics) -> float:
        return 0 if figures[self.key] is None else self.badness(figures[self.key])


def shortfall(percentage: float) -> float:
    return 100 - percentage


UNLABELLED_COLUMNS = (
    Column("blind_percent", "blind %", "blindness"),
    Column("drift_px", "drift px", "drift"),
    Column("unstable_percent", "unstable %", "unstable tracks"),
)
RECORDING_COLUMNS = (
    Column("frames", "frames"),
    Column("box_errors", "box errors", "box errors"),
    Column("recall", "recall %", badness=shortfall),
    Column("precision", "precision %", badness=shortfall),
    Column("obstacle_f_score", "obstacles F", "obstacle errors", shortfall),
    *UNLABELLED_COLUMNS,
)


class RecordingRanking:
    """`rows` are in the order of the first measure, and where that is level, of the next."""

    def __init__(self, rows: Mapping[str, Metrics], columns: Sequence[Column]) -> None:
        self.columns = [c for c in columns if any(row[c.key] is not None for row in rows.values())]
        measures = [column for column in self.columns if column.measure]
        order = sorted(rows, key=lambda name: [-each.badness_of(rows[name]) for each in measures])
        self.rows = {name: rows[name] for name in order}
        self.worst = {each.measure: names for each in measures if (names := self._by(each))}

    def to_json(self) -> Metrics:
        """Entries for the stored scores or comparison."""
        return {"recordings": self.rows, "rankings": self.worst}

    def as_text(self, title: str) -> str:
        rows = [
            [name, *(formatted(row[column.key]) for column in self.columns)]
            for name, row in list(self.rows.items())[:_TABLE_ROWS]
        ]
        if len(rows) < len(self.rows):
            title += f" ({len(rows)} of {len(self.rows)}; --json has all)"
        table = Table(title, ["recording", *(column.title for column in self.columns)], rows)
        lines = [
            printable(f"  By {measure}: {', '.join(names[:_LISTED])}")
            for measure, names in self.worst.items()
        ]
        return "\n".join([str(table), *(["", "Worst recordings"] if lines else []), *lines])

    def _by(self, column: Column) -> list[str]:
        badness = {name: column.badness_of(row) for name, row in self.rows.items()}
        return sorted((name for name in badness if badness[name] > 0), key=lambda n: -badness[n])
