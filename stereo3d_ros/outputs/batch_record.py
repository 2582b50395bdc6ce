"""batch.json: which recordings a folder of many results is meant to hold, and which failed."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.text import read_stored

FORMAT = "stereo3d-batch"
VERSION = 1
BATCH_FILE = "batch.json"
INDEX_FILE = "index.html"


@dataclass
class BatchEntry:
    """One recording. Its results count only if their run.json has the same fingerprint."""

    input: str  # an absolute path, or generated:SEED
    fingerprint: dict[str, str] = field(default_factory=dict)
    error: str | None = None


BatchRecord = dict[str, BatchEntry]
"""By the name of each recording's folder."""


def read_batch(folder: Path) -> BatchRecord:
    """Empty where the folder has no record."""
    path = folder / BATCH_FILE
    if not path.exists():
        return {}
    try:
        record = {
            name: BatchEntry(
                str(each["input"]), dict(each["fingerprint"]), each["error"] and str(each["error"])
            )
            for name, each in read_stored(path, FORMAT, VERSION)["recordings"].items()
        }
        if any(name in ("", "..") or Path(name).name != name for name in record):
            raise ValueError("a name is not that of a folder beside it")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise Stereo3DError(
            f"{path} was not written by stereo3d run ({error}). Move it away."
        ) from error
    return record


def write_batch(folder: Path, record: BatchRecord) -> None:
    recordings = {name: asdict(entry) for name, entry in record.items()}
    values = {"format": FORMAT, "version": VERSION, "recordings": recordings}
    write_file(folder / BATCH_FILE, json.dumps(values, indent=2) + "\n")
