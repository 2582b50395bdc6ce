"""Compare two runs: their scores, how far their boxes agree, and which is more accurate."""

import argparse
import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.cli import scoring

if TYPE_CHECKING:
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
    with scoring.json_target(args, FORMAT):
        return _compare(args)


def _compare(args: argparse.Namespace) -> int:
    from stereo3d_ros.evaluation import comparison, significance
    from stereo3d_ros.evaluation.thresholds import check_losses

    (a, a_detail), (b, b_detail) = (_score(path, args) for path in (args.a, args.b))
    if a.frames_digest != b.frames_digest:
        _log.warning(
            "The runs are not on the same frames, so their scores may differ by that alone."
        )
    checks = check_losses(a.flat, b.flat, args.max_loss)
    changes = comparison.changes(a.flat, b.flat)
    table = comparison.changes_table(changes, ["*"] if args.all else comparison.MAIN_METRICS)
    sections = [f"A: {_title(args.a, a)}\nB: {_title(args.b, b)}", str(table)]
    sections += filter(None, [_uneven_notes(a, b)])
    agreement = accuracy = None
    if a_detail and b_detail and comparison.shared_frames(a_detail.run.frames, b_detail.run.frames):
        agreement = comparison.agreement(a_detail.run.frames, b_detail.run.frames)
        accuracy = significance.significance_tests(a_detail, b_detail)
        sections += [str(comparison.agreement_table(agreement)), significance.as_text(accuracy)]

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
    }
    text = "\n\n".join(sections)
    return scoring.finish(args, json.dumps(values, indent=2) + "\n", text, checks)


def _title(path: Path, card: "Scorecard") -> str:
    from stereo3d_ros.text import printable

    made_by = ", ".join(card.about[key] for key in ("model", "back end") if key in card.about)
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


def _score(path: Path, args: argparse.Namespace) -> tuple["Scorecard", "Evaluation | None"]:
    """Stored scores have no frames."""
    from stereo3d_ros.evaluation.scorecard import Scorecard
    from stereo3d_ros.evaluation.scoring import evaluate
    from stereo3d_ros.outputs.results import RUN_FILE, is_results

    if path.suffix.lower() == ".json" and not (path.name == RUN_FILE and is_results(path.parent)):
        return Scorecard.read(path), None
    with evaluate(path, scoring.options_from(args)) as evaluation:
        return evaluation.card, evaluation
