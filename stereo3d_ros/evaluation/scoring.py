"""Evaluation of a run against its truth, with every metric that they allow."""

import hashlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.average_precision import KittiScores
from stereo3d_ros.evaluation.metrics.match_result import MatchResult
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.evaluation.reading import EvalOptions, Run, open_run
from stereo3d_ros.evaluation.reading.truth import Observer, add_truth
from stereo3d_ros.evaluation.scorecard import Scorecard
from stereo3d_ros.evaluation.scorer import ClassCensus, Scorer


@dataclass(frozen=True)
class Evaluation:
    """The scorecard, with the detail that the report shows."""

    run: Run
    card: Scorecard
    precision: KittiScores
    matches: dict[Frame, MatchResult]  # of the frames that have truth


@contextmanager
def evaluate(
    results: Path,
    options: EvalOptions,
    observe: Observer | None = None,
    expected: Collection[str] = (),
) -> Iterator[Evaluation]:
    """Score a run. Its frames' occupancy can be read until the block ends.

    `observe` sees the input's frames as they are read, which spares it a pass of its own.
    """
    with open_run(results, options) as run:
        obstacles = add_truth(run, options, observe)
        census = ClassCensus(expected)
        for frame in run.frames:
            census.add(frame)
        matches: dict[Frame, MatchResult] = {}
        with Tally() as tally:
            scorer = Scorer(tally, census)
            scorer.add(run, run.frames, obstacles, matches.__setitem__)
            metrics, precision, notes = scorer.finish()
        for note in notes:
            run.note(note)
        about = {"results": str(results), "input": run.input, "truth": options.truth} | run.about
        names = "\n".join(sorted(frame.title for frame in run.frames))
        card = Scorecard(
            {key: value for key, value in about.items() if value},
            hashlib.sha256(names.encode(errors="replace")).hexdigest()[:16],
            run.notes,
            metrics,
        )
        yield Evaluation(run, card, precision, matches)
