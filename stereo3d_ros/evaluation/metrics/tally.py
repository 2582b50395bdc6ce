"""What is gathered from frames for their metrics, in memory that does not grow with them."""

import pickle
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from stereo3d_ros.errors import Stereo3DError

_ROWS_HELD = 20_000


class Tally:
    """Sums, series of numbers with exact quantiles, and objects that are needed again.

    The last two lie in SQLite's temporary database, which goes to a nameless file once it outgrows
    its cache of 2 MB. It is a context manager.
    """

    def __init__(self) -> None:
        self.sums: dict[Hashable, Any] = defaultdict(int)
        self._ids: dict[Hashable, int] = {}
        self._counts: Counter[Hashable] = Counter()
        self._rows: list[tuple[int, float]] = []
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF; CREATE TABLE numbers (key, value);"
            "CREATE TABLE objects (key, name, content); CREATE INDEX in_order ON objects (key);"
            "CREATE INDEX by_name ON objects (key, name);"
        )

    def __enter__(self) -> "Tally":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            raise Stereo3DError(
                f"The scores' temporary file cannot be written ({error}). "
                "Set TMPDIR to a folder with room."
            ) from error

    def add(self, key: Hashable, values: Iterable[float]) -> None:
        """Append to a series."""
        numbers = values.tolist() if isinstance(values, np.ndarray) else list(map(float, values))
        self._counts[key] += len(numbers)
        self._rows += zip(repeat(self._id(key)), numbers)
        if len(self._rows) > _ROWS_HELD:
            self._flush()

    def count(self, key: Hashable) -> int:
        """The length of a series."""
        return self._counts[key]

    def falling(self, key: Hashable) -> Iterator[float]:
        """A series, from its largest value down."""
        return (value for (value,) in self._sorted(key, "DESC"))

    def quantile(self, key: Hashable, share: float) -> float | None:
        """As NumPy's. None where the series is empty."""
        if not self._counts[key]:
            return None
        below, part = divmod(share * (self._counts[key] - 1), 1)
        pair = [value for (value,) in self._sorted(key, f"LIMIT 2 OFFSET {int(below)}")]
        return float(np.quantile(np.array(pair, float), part))

    def keep(self, key: Hashable, value: object, name: str = "") -> None:
        """Put a copy away."""
        row = self._id(key), ascii(name), pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._database.execute("INSERT INTO objects VALUES (?, ?, ?)", row)

    def kept(self, key: Hashable, name: str | None = None) -> Iterator[Any]:
        """What was put away under this key, or of that only what has this name, in order."""
        query = "SELECT content FROM objects WHERE key = ?" + " AND name = ?" * (name is not None)
        values = [self._id(key)] if name is None else [self._id(key), ascii(name)]
        rows = self._database.execute(f"{query} ORDER BY rowid", values)
        return (pickle.loads(content) for (content,) in rows)  # this process wrote them

    def _id(self, key: Hashable) -> int:
        return self._ids.setdefault(key, len(self._ids))

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO numbers VALUES (?, ?)", self._rows)
        self._rows.clear()

    def _sorted(self, key: Hashable, ending: str) -> sqlite3.Cursor:
        self._flush()
        self._database.execute("CREATE INDEX IF NOT EXISTS by_value ON numbers (key, value)")
        query = f"SELECT value FROM numbers WHERE key = ? ORDER BY value {ending}"
        return self._database.execute(query, [self._id(key)])
