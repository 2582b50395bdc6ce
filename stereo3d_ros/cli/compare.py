"""Compare two runs: their scores, how far their boxes agree, and which is more accurate."""

import argparse
import json
import logging
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli import scoring
from stereo3d_ros.errors import Stereo3DError

if TYPE_CHECKING:
    from stereo3d_ros.evaluation.metrics import Metrics
    from stereo3d_ros.evaluation.pooling import PooledRuns
    from stereo3d_ros.evaluation.ranking import RecordingRanking
    from stereo3d_ros.evaluation.scorecard import Scorecard
    from stereo3d_ros.evaluation.scoring import Evaluation

FORMAT = "stereo3d-comparison"
VERSION = 1

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = f"{scoring.RESULTS_HELP}, or a file of stereo3d eval --json"
    parser.add_argument("a", type=Path, metavar="A", help=f"the baseline: {kinds}")
    parser.add_argument("b", type=Path, metavar="B", help="the run to judge against it")
    parser.add_argument("--all", action="store_true", help="show every metric, not the main ones")
    scoring.add_json_option(parser)
    scoring.add_limit_option(parser, "--max-loss", "if B's metric is worse than A's by more")
    scoring.add_truth_options(parser)


def run(args: argparse.Namespace) -> int:
    with scoring.json_target(args, FORMAT), ExitStack() as stack:
        unpaired = _unpaired_recordings(args.a, args.b)
        a, b = (_score(path, args, unpaired, stack) for path in (args.a, args.b))
        if damaged := _scored_in_one(a[1], b[1]):  # which shows only once they are read
            unpaired = sorted([*unpaired, *_told(damaged, "can be scored in only one run")])
            a, b = (_score(path, args, unpaired, stack) for path in (args.a, args.b))
        # A run that lacks a class of the other's misses all of it, and must not seem the better.
        if lacking := _own_classes(b[0]) - _own_classes(a[0]):
            a = _score(args.a, args, unpaired, stack, lacking)
        if lacking := _own_classes(a[0]) - _own_classes(b[0]):
            b = _score(args.b, args, unpaired, stack, lacking)
        return _compare(args, *a, *b, unpaired)


def _compare(
    args: argparse.Namespace,
    a: "Scorecard",
    a_detail: "Evaluation | PooledRuns | None",
    b: "Scorecard",
    b_detail: "Evaluation | PooledRuns | None",
    unpaired: list[str],
) -> int:
    from stereo3d_ros.evaluation import comparison, significance
    from stereo3d_ros.evaluation.thresholds import check_losses

    if a.frames_digest != b.frames_digest:
        _log.warning(
            "The runs are not on the same frames, so their scores may differ by that alone."
        )
    checks = check_losses(a.flat, b.flat, args.max_loss)
    changes = comparison.changes(a.flat, b.flat)
    table = comparison.changes_table(changes, ["*"] if args.all else comparison.MAIN_METRICS)
    sections = [f"A: {_title(args.a, a)}\nB: {_title(args.b, b)}", str(table)]
    sections += filter(None, [_uneven_notes(a, b)])
    agreement, accuracy, ranking = _in_detail(a_detail, b_detail)
    if agreement and accuracy:
        sections += [str(comparison.agreement_table(agreement))]
        sections += [ranking.as_text("Recordings, B's worst first")] if ranking else []
        sections += [significance.as_text(accuracy)]

    values = {
        "format": FORMAT,
        "version": VERSION,
        "a": a.about,
        "b": b.about,
        "same_frames": a.frames_digest == b.frames_digest,
        "figures": changes,
        "agreement": agreement,
        "accuracy": accuracy,
        "checks": list(map(asdict, checks)),
    } | (ranking.to_json() | {"left_out": unpaired} if ranking else {})
    text = "\n\n".join(sections)
    return scoring.finish(args, json.dumps(values, indent=2) + "\n", text, checks)


def _in_detail(
    a: "Evaluation | PooledRuns | None", b: "Evaluation | PooledRuns | None"
) -> "tuple[Metrics | None, Metrics | None, RecordingRanking | None]":
    """Agreement, accuracy and the recordings' ranking, as far as the runs share frames."""
    from stereo3d_ros.evaluation.comparison import agreement, shared_frames
    from stereo3d_ros.evaluation.pool_comparison import compare_pools
    from stereo3d_ros.evaluation.pooling import PooledRuns
    from stereo3d_ros.evaluation.scoring import Evaluation
    from stereo3d_ros.evaluation.significance import significance_tests

    if (
        isinstance(a, PooledRuns)
        and isinstance(b, PooledRuns)
        and (compared := compare_pools(a, b))
    ):
        return compared.agreement, compared.accuracy, compared.ranking
    if isinstance(a, Evaluation) and isinstance(b, Evaluation):  # noqa: SIM102
        if shared_frames(a.run.frames, b.run.frames):
            return agreement(a.run.frames, b.run.frames), significance_tests(a, b), None
    return None, None, None


def _unpaired_recordings(a: Path, b: Path) -> list[str]:
    """Those of two batches that have no complete partner. They would tilt the pooled scores."""
    from stereo3d_ros.evaluation.reading.batch_folder import batch_folder, survey

    folders = [folder for path in (a, b) if (folder := batch_folder(path))]
    if len(folders) < 2:
        return []
    first, second = ({name: run.input for name, run in survey(f)[0].items()} for f in folders)
    shared = first.keys() & second.keys()
    # Inputs may have moved between the runs. But namesakes are named by the order of their coming.
    in_both = set(first.values()) & set(second.values())
    crossed = {n for n in shared if first[n] != second[n] and {first[n], second[n]} & in_both}
    if not shared - crossed:
        raise Stereo3DError(f"No recording is complete in both {a} and {b}. Run both on the same.")
    lone = _told(first.keys() ^ second.keys(), "are complete in only one run")
    return sorted([*lone, *_told(crossed, "name another recording in each run")])


def _scored_in_one(
    a: "Evaluation | PooledRuns | None", b: "Evaluation | PooledRuns | None"
) -> set[str]:
    from stereo3d_ros.evaluation.pooling import PooledRuns

    if not (isinstance(a, PooledRuns) and isinstance(b, PooledRuns)):
        return set()
    if not a.recordings.keys() & b.recordings.keys():
        raise Stereo3DError("No recording can be scored in both runs. stereo3d eval says why.")
    return a.recordings.keys() ^ b.recordings.keys()


def _told(names: set[str], why: str) -> set[str]:
    """The same recordings, after a warning that they are left out."""
    from stereo3d_ros.text import printable

    if names:
        listed = printable(", ".join(sorted(names)))
        _log.warning("These %s, and are left out of both: %s.", why, listed)
    return names


def _title(path: Path, card: "Scorecard") -> str:
    from stereo3d_ros.text import printable

    made_by = ", ".join(filter(None, map(card.about.get, ("model", "back end", "precision"))))
    return printable(f"{path} ({made_by})" if made_by else str(path))


def _uneven_notes(a: "Scorecard", b: "Scorecard") -> str:
    """What qualifies one run's scores alone, and so may make the comparison unfair."""
    from stereo3d_ros.text import printable

    lines = [
        f"{name}: {printable(str(note))}"
        for name, card, other in (("A", a, b), ("B", b, a))
        for note in card.notes
        if note not in other.notes
    ]
    return "\n  ".join(["True of one run only", *lines]) if lines else ""


def _own_classes(card: "Scorecard") -> set[str]:
    """Those scored that are not KITTI's, in lower case."""
    from stereo3d_ros.evaluation.metrics.rules import KITTI_CLASSES

    names = {name.lower() for name in card.metrics.get("true_boxes") or ()}
    return names - {name.lower() for name in KITTI_CLASSES}


def _score(
    path: Path,
    args: argparse.Namespace,
    leave_out: list[str],
    stack: ExitStack,
    expected: Collection[str] = (),
) -> tuple["Scorecard", "Evaluation | PooledRuns | None"]:
    """Stored scores have no frames."""
    from stereo3d_ros.evaluation.pooling import pool
    from stereo3d_ros.evaluation.reading.batch_folder import batch_folder
    from stereo3d_ros.evaluation.scorecard import Scorecard
    from stereo3d_ros.evaluation.scoring import evaluate
    from stereo3d_ros.outputs.results import RUN_FILE, is_results

    if folder := batch_folder(path):
        pooled = stack.enter_context(pool(folder, scoring.options_from(args), leave_out, expected))
        return pooled.card, pooled
    if path.suffix.lower() == ".json" and not (path.name == RUN_FILE and is_results(path.parent)):
        return Scorecard.read(path), None
    with evaluate(path, scoring.options_from(args), expected=expected) as evaluation:
        return evaluation.card, evaluation
