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
    from stereo3d_ros.evaluation.pooling import pool
    from stereo3d_ros.evaluation.ranking import RECORDING_COLUMNS, RecordingRanking
    from stereo3d_ros.evaluation.reading.batch_folder import batch_folder
    from stereo3d_ros.evaluation.scoring import evaluate
    from stereo3d_ros.evaluation.tables import tables_of
    from stereo3d_ros.evaluation.thresholds import check_limits
    from stereo3d_ros.text import printable

    options, more, sections = scoring.options_from(args), {}, []
    if folder := batch_folder(args.results):
        with pool(folder, options) as pooled:
            card, ranking = pooled.card, RecordingRanking(pooled.recordings, RECORDING_COLUMNS)
        more = ranking.to_json() | {"failed": pooled.failed}
        sections = [ranking.as_text("Recordings, worst first"), *scoring.failures(pooled.failed)]
    else:
        with evaluate(args.results, options) as evaluation:
            card = evaluation.card
    checks = check_limits(card.flat, args.min, args.max)
    if args.list:
        text = "\n".join(f"{printable(name)} {formatted(v)}" for name, v in card.flat.items())
    else:
        frames, labelled = card.metrics["frames"], card.metrics["frames_with_truth"]
        heading = f"Frames: {frames}, of which {labelled or 'none'} with true boxes"
        text = "\n\n".join([heading, *map(str, tables_of(card.metrics).values()), *sections])
    stored = card.to_json(checks=list(map(asdict, checks)), **more)
    return scoring.finish(args, stored, text, checks)
