"""A run's metrics with what they were measured on, as `eval --json` stores them."""

import json
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.metrics import FlatMetrics, Metrics, flatten
from stereo3d_ros.text import read_stored

FORMAT = "stereo3d-scores"
VERSION = 1


@dataclass(frozen=True)
class Scorecard:
    """`frames_digest` is equal for two runs on the same frames."""

    about: dict[str, str]  # results, truth, model, ...
    frames_digest: str
    notes: list[str]
    metrics: Metrics

    @cached_property
    def flat(self) -> FlatMetrics:
        """Each metric by its name."""
        return flatten(self.metrics)

    def to_json(self, **more: object) -> str:
        """The stored form, with any further entries."""
        values = {"format": FORMAT, "version": VERSION, **asdict(self)}
        values["figures"] = values.pop("metrics")
        return json.dumps(values | more, indent=2, allow_nan=False) + "\n"

    @classmethod
    def read(cls, path: Path) -> "Scorecard":
        """The reverse of `to_json`."""
        try:
            values = read_stored(path, FORMAT, VERSION)
            about = {key: str(value) for key, value in values["about"].items()}
            card = cls(about, values["frames_digest"], list(values["notes"]), values["figures"])
            if not all(value is None or math.isfinite(value) for value in card.flat.values()):
                raise ValueError("a metric is not finite")
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise Stereo3DError(
                f"{path} was not written by stereo3d eval --json ({error})."
            ) from error
        return card
