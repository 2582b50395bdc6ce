"""The node's health: what its threads know of its state, gathered for diagnostics."""

import logging
import statistics
import threading
import time
from collections import deque
from collections.abc import Mapping

from stereo3d_ros.camera.problems import ERROR, Problem, Problems, over_limit

logger = logging.getLogger(__name__)

DROP_CAUSES = (
    "busy",
    "unpaired",
    "bad_image",
    "no_calibration",
    "bad_calibration",
    "inference",
    "tf",
    "output",
)
_SILENCING = (
    *("error", "recovery", "left", "right", "camera_info", "pairing", "input", "pair", "output"),
    *("stall", "start"),
)
_WINDOW = 2.0  # seconds that rates and times are taken over
_LOG_PERIOD = 5.0
_CLOCKS_DIFFER = 30.0  # seconds; a greater age says that the stamps are from another clock


def lateness(latency: float, age: float, budget: float) -> Problem | None:
    """Judge an output's age, or its latency where the stamps do not tell an age. In seconds."""
    delay = max(latency, age if age < _CLOCKS_DIFFER else 0.0)
    text = (
        f"Outputs are {1000 * delay:.0f} ms old, over the latency budget of {1000 * budget:g} "
        "ms. Use a faster back end or smaller images, or raise 'latency_budget'."
    )
    return over_limit(delay, budget, text)


class Health:
    """Open problems, drop counts and recent times. Any thread may call any method."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._problems: dict[str, Problem] = {}
        self._logged: dict[str, tuple[float, Problem]] = {}
        self._of_pair: set[str] = set()
        self._facts: dict[str, object] = {}
        self._drops = dict.fromkeys(DROP_CAUSES, 0)
        self._published, self._is_typical = 0, True
        self._recent: deque[tuple[float, Mapping[str, float]]] = deque(maxlen=256)

    def report(self, topic: str, level: int, text: str | None, log: bool = True) -> None:
        """Open or reword the problem on this topic. With no text, close it."""
        if text is None:
            return self.resolve(topic)
        problem, now = Problem(level, text), time.monotonic()
        with self._lock:
            before, self._problems[topic] = self._problems.get(topic), problem
            when, logged = self._logged.get(topic, (-_LOG_PERIOD, None))
            # The same words once, and others at a rate that cannot fill a disk in a week.
            if not log or (problem == logged and before is not None) or now - when < _LOG_PERIOD:
                return
            self._logged[topic] = now, problem
        logger.log(logging.ERROR if level == ERROR else logging.WARNING, "%s", text)

    def follow(self, problems: Problems) -> None:
        """Take the latest pair's problems in place of the one before's."""
        self.resolve(*self._of_pair - problems.keys())
        self._of_pair = set(problems)
        for topic, problem in problems.items():
            self.report(topic, *problem)

    def resolve(self, *topics: str) -> None:
        with self._lock:
            for topic in topics:
                self._problems.pop(topic, None)

    def resolve_all_but(self, kept: str) -> None:
        self.resolve(*self.problems().keys() - {kept})

    def reset(self) -> None:
        """Forget all but the counts."""
        with self._lock:
            for each in (self._problems, self._logged, self._facts, self._recent):
                each.clear()

    def note(self, **facts: object) -> None:
        with self._lock:
            self._facts.update(facts)

    def drop(self, cause: str, count: int = 1) -> None:
        with self._lock:
            self._drops[cause] += count

    def refuse(self, topic: str, cause: str, reason: object) -> None:
        """Count a dropped pair, and keep its reason as an error until `topic` is resolved."""
        self.drop(cause)
        self.note(last_drop=reason)
        self.report(topic, ERROR, str(reason))

    def published(self, seconds: Mapping[str, float], is_typical: bool = True) -> None:
        """One pair is out. `seconds` holds its stages' times, `latency`, `age` and `skew`.

        The times of one that is not typical are shown only until the next, and are not judged.
        """
        with self._lock:
            if not self._is_typical:
                self._recent.clear()
            self._is_typical = is_typical
            self._published += 1
            self._recent.append((time.monotonic(), seconds))

    def problems(self) -> dict[str, Problem]:
        """The worst first."""
        with self._lock:
            return dict(sorted(self._problems.items(), key=lambda item: -item[1].level))

    def why_silent(self) -> str | None:
        """The problem that keeps results from going out, if there is one."""
        problems = self.problems()
        return next((problems[topic].text for topic in _SILENCING if topic in problems), None)

    def hold_to_budget(self, budget: float) -> None:
        """Judge the `lateness` of recent outputs."""
        rate, times = self._summary()
        problem = lateness(times.get("latency", 0.0), times.get("age", 0.0), budget)
        if problem and self._is_typical and (rate or not self.why_silent()):
            self.report("latency", *problem)
        else:
            self.resolve("latency")

    def values(self) -> dict[str, object]:
        rate, times = self._summary()
        with self._lock:
            return {
                **self._facts,
                "rate_hz": f"{rate:.1f}",
                **{f"{name}_ms": f"{1000 * seconds:.2f}" for name, seconds in times.items()},
                "published": self._published,
                **{f"dropped_{cause}": count for cause, count in self._drops.items()},
            }

    def _summary(self) -> tuple[float, dict[str, float]]:
        """The rate and median times of the window. For a slow stream, those of its last pair."""
        now = time.monotonic()
        with self._lock:
            recent = list(self._recent)
        if not recent:
            return 0.0, {}
        window = [each for each in recent if now - each[0] <= _WINDOW]
        span = now - recent[0][0] if len(window) == self._recent.maxlen else _WINDOW
        rows = [times for _, times in window or recent[-1:]]
        medians = {
            name: statistics.median(row[name] for row in rows if name in row) for name in rows[-1]
        }
        return len(window) / span, medians
