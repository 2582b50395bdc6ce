"""How far a batch is, for its one progress bar."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from stereo3d_ros.batch.worker import BatchTask
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.results import DETECTIONS_FILE, RunInfo


class BatchMeter:
    """Recordings weigh by their bytes. One that is running tells its share through its files."""

    def __init__(self, tasks: Sequence[BatchTask]) -> None:
        self._usual = max(sum(task.size for task in tasks) // len(tasks), 1)
        self.total = sum(map(self._weight, tasks))
        self._ended = 0
        self._read: dict[str, tuple[int, int]] = {}  # bytes and lines of detections.jsonl

    def end(self, task: BatchTask) -> None:
        self._ended += self._weight(task)
        self._read.pop(task.input, None)

    def done(self, running: Iterable[BatchTask]) -> int:
        """Out of `total`."""
        return self._ended + sum(int(self._weight(task) * self._share(task)) for task in running)

    def _weight(self, task: BatchTask) -> int:
        return task.size or self._usual

    def _share(self, task: BatchTask) -> float:
        with suppress(Stereo3DError, OSError):
            info = RunInfo.read(task.folder)
            if info.fingerprint != task.fingerprint:
                return 0
            place, lines = self._read.get(task.input, (0, 0))
            path = task.folder / DETECTIONS_FILE
            if path.stat().st_size < place:  # it has begun again
                place = lines = 0
            with path.open("rb") as file:
                file.seek(place)
                lines += sum(line.endswith(b"\n") for line in file)
                self._read[task.input] = file.tell(), lines
            return min(lines / max(info.expected_frames, 1), 1)
        return 0
