"""What a batch has to do in a folder that may hold part of it already."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from stereo3d_ros.batch.discovery import name_recordings, outdated_recordings
from stereo3d_ros.batch.fingerprint import input_digest, moved_recordings, options_digest
from stereo3d_ros.batch.worker import BatchTask
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.batch_record import BatchEntry, BatchRecord, read_batch
from stereo3d_ros.outputs.results import RUN_FILE, RunInfo
from stereo3d_ros.sources.registry import input_exists
from stereo3d_ros.text import printable

_log = logging.getLogger(__name__)


def plan_batch(
    inputs: Sequence[str],
    recordings: Sequence[str],
    out: Path,
    options: Mapping[str, object],
    overwrite: bool,
) -> tuple[BatchRecord, list[BatchTask]]:
    """The folder's new record, which keeps its other recordings, and a task for each of these."""
    if (out / RUN_FILE).exists():
        raise Stereo3DError(f"{out} holds one recording's results. Give another --out.")
    earlier, digest = read_batch(out), options_digest(options)
    known = {entry.input for entry in earlier.values()}
    gone = (entry for entry in earlier.values() if not input_exists(entry.input))
    outdated = outdated_recordings(known, recordings, inputs)
    outdated |= moved_recordings(gone, set(recordings) - known)
    record = {
        name: entry
        for name, entry in earlier.items()
        if entry.input not in outdated
        and (input_exists(entry.input) or (out / name / RUN_FILE).exists())
    }
    tasks = []
    for name, recording in name_recordings(recordings, earlier).items():
        if out / name == Path(recording):
            raise Stereo3DError(f"The results of {name} would go into it. Give another --out.")
        of_input, size = input_digest(recording)
        record[name] = BatchEntry(recording, {"options": digest, "input": of_input})
        tasks.append(BatchTask(recording, out / name, record[name].fingerprint, size))
    if not overwrite and (others := [task.folder.name for task in tasks if _holds_others(task)]):
        more = f" and {len(others) - 1} more" if len(others) > 1 else ""
        raise Stereo3DError(
            f"{out} holds results of another model, other options or another input for "
            f"{others[0]}{more}. Give another --out, or add --overwrite."
        )
    _tell_of_old_results(out, earlier, record, set(recordings))
    return record, tasks


def _tell_of_old_results(
    out: Path, earlier: BatchRecord, record: BatchRecord, given: set[str]
) -> None:
    dropped = [name for name in earlier if name not in record and (out / name / RUN_FILE).exists()]
    if dropped:
        _log.warning(
            "These bags have gone, or are now renamed, split or joined, so their results stay in "
            "%s but no longer count: %s.",
            out,
            printable(", ".join(dropped)),
        )
    others = {name: each.input for name, each in record.items() if each.input not in given}
    if gone := [name for name, each in others.items() if not input_exists(each)]:
        _log.warning(
            "The inputs of these are gone, and their results still count: %s. To leave them out, "
            "delete their folders and give this command again.",
            printable(", ".join(gone)),
        )


def _holds_others(task: BatchTask) -> bool:
    """Results that the same command would not have made. A recording that has changed is redone."""
    with suppress(Stereo3DError, OSError):  # with a damaged run.json, it fails alone
        if (task.folder / RUN_FILE).exists():
            info = RunInfo.read(task.folder)
            is_same = info.fingerprint.get("options") == task.fingerprint["options"]
            return not (is_same and info.input == task.input)
    return False
