"""What all sources share: a length, a limit, and an account of what was left out."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.frame import StereoFrame
from stereo3d_ros.sources.options import SourceOptions

_log = logging.getLogger(__name__)
_HOPELESS_AFTER = 50  # pairs dropped in a row before the first good one


class Source(ABC):
    """Stereo frames in order. `drops` counts by reason what the latest pass left out."""

    def __init__(self, name: str, kind: str, options: SourceOptions, count: int) -> None:
        self.name = name  # reopens it
        self.kind = kind
        self.options = options
        self.drops: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._count = min(count, options.frames or count)
        self._causes: dict[str, str] = {}  # the first of each reason
        self._reported: set[tuple[str, int]] = set()
        self._given = 0
        self._started: Iterator[StereoFrame] | None = None

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[StereoFrame]:
        started, self._started = self._started, None
        return started or self._one_pass()

    def check(self) -> None:
        """Read the first frame now, so that a bad input is refused before other work begins."""
        frames = self._one_pass()
        self._started = chain([next(frames)], frames)

    def _one_pass(self) -> Iterator[StereoFrame]:
        self.drops.clear()
        self._causes.clear()
        self._given = 0
        with closing(self._frames()) as frames:
            for frame in frames:
                self._given += 1
                self._report_drops()
                self._report_problems(frame)
                yield frame
                if self._given == self.options.frames:
                    return
        if not self._given:
            raise self._nothing_usable()
        self._report_drops()

    def close(self) -> None:
        """Let go of open and temporary files."""
        self._started = None

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _frames(self) -> Generator[StereoFrame, None, None]: ...

    def warn(self, text: str) -> None:
        """Log it and keep it in `warnings`, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            _log.warning("%s", text)

    def _drop(self, reason: str, cause: str, count: int = 1) -> None:
        """Count what is left out. The cause is told once, and only if the input is of any use."""
        if count:
            self.drops[reason] += count
            self._causes.setdefault(reason, cause.rstrip("."))
            if not self._given and reason != "unpaired" and self.drops[reason] >= _HOPELESS_AFTER:
                raise self._nothing_usable()

    def _report_drops(self) -> None:
        for cause in self._causes.values():
            self.warn(f"{cause}. Such frames are left out.")

    def _report_problems(self, frame: StereoFrame) -> None:
        """Each subject once at each level, since a text's figures change from frame to frame."""
        for subject, (level, text) in frame.problems.items():
            if (subject, level) not in self._reported:
                self._reported.add((subject, level))
                self.warn(text)

    def _nothing_usable(self) -> Stereo3DError:
        cause = next(iter(self._causes.values()), "It has no images")
        return Stereo3DError(f"{self.name} gives no stereo pair. {cause}.")


def refuse_unused(options: SourceOptions, kind: str, *names: str) -> None:
    """An option that this kind of input would ignore is more likely a mistake than a wish."""
    for name in names:
        if getattr(options, name) != getattr(SourceOptions, name):
            flag = "camera-height" if name == "mounting" else name.replace("_", "-")
            raise Stereo3DError(f"--{flag} does not apply to {kind}. Remove it.")
