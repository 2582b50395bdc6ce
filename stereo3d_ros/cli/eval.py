"""Score results: KITTI's AP, errors by distance, occupancy, tracking, and the stream's health."""

import argparse
from dataclasses import asdict
from pathlib import Path

from stereo3d_ros.cli import scoring


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help=scoring.RESULTS_HELP)
    scoring.add_json_option(parser)
    parser.add_argument("--list", action="store_true", help="print each metric by its name")
    scoring.add_limit_option(parser, "--min", "if the metric is lower")
    scoring.add_limit_option(parser, "--max", "if the metric is higher")
    scoring.add_truth_options(parser)


def run(args: argparse.Namespace) -> int:
    from stereo3d_ros.evaluation.scorecard import FORMAT

    with scoring.json_target(args, FORMAT):
        return _score(args)


def _score(args: argparse.Namespace) -> int:
    from stereo3d_ros.evaluation.metrics import formatted
    from stereo3d_ros.evaluation.scoring import evaluate
    from stereo3d_ros.evaluation.tables import tables_of
    from stereo3d_ros.evaluation.thresholds import check_limits
    from stereo3d_ros.text import printable

    with evaluate(args.results, scoring.options_from(args)) as evaluation:
        card = evaluation.card
    checks = check_limits(card.flat, args.min, args.max)
    if args.list:
        text = "\n".join(f"{printable(name)} {formatted(v)}" for name, v in card.flat.items())
    else:
        frames, labelled = card.metrics["frames"], card.metrics["frames_with_truth"]
        heading = f"Frames: {frames}, of which {labelled or 'none'} with true boxes"
        text = "\n\n".join([heading, *map(str, tables_of(card.metrics).values())])
    return scoring.finish(args, card.to_json(checks=list(map(asdict, checks))), text, checks)
