"""`stereo3d run` with several recordings."""

import argparse
import sys
from functools import partial
from pathlib import Path

from stereo3d_ros.batch.driver import BatchSummary, Workers, run_batch
from stereo3d_ros.batch.local import local_workers
from stereo3d_ros.batch.plan import plan_batch
from stereo3d_ros.batch.worker import BatchTask, WorkerSetup
from stereo3d_ros.cli.inputs import source_from
from stereo3d_ros.cli.main import INTERRUPTED, version
from stereo3d_ros.cli.run import Replayer, add_arguments, add_report, saves_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import check_replaceable, locked_folder
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.outputs.batch_record import INDEX_FILE
from stereo3d_ros.outputs.results import RunInfo

# Every other flag, present or to come, is part of what "complete" means.
_CHANGE_NO_RESULT = {"inputs", "out", "overwrite", "jobs", "ray", "threads"}


def run_many(args: argparse.Namespace, recordings: list[str]) -> int:
    """Replay each into a folder of its own, print how it went, and give the exit code."""
    out = args.out.resolve()
    with locked_folder(args.out):
        if index := args.out / INDEX_FILE if "report" in args.save else None:
            from stereo3d_ros.batch.index import INDEX_MARK, write_index  # slow to import
            from stereo3d_ros.evaluation.reading import EvalOptions

            check_replaceable(index, INDEX_MARK, "Move it away, or give another --out.")
        options = deciding_options(args)
        record, tasks = plan_batch(args.inputs, recordings, out, options, args.overwrite)
        summary = run_batch(out, record, tasks, _workers(args, out))
        print(_summary(summary, args.out), flush=True)
        if index and not summary.left and summary.done + summary.skipped:
            write_index(args.out, index, EvalOptions())
            print(f"Wrote {index}", flush=True)
    if summary.failed:
        print(f"stereo3d: these failed: {', '.join(sorted(summary.failed))}", file=sys.stderr)
    return INTERRUPTED if summary.left else int(bool(summary.failed))


def deciding_options(args: argparse.Namespace) -> dict[str, object]:
    """All that may change a recording's results."""
    options = {name: value for name, value in vars(args).items() if name not in _CHANGE_NO_RESULT}
    add_arguments(parser := argparse.ArgumentParser())
    for action in parser._actions:
        if action.metavar in ("DIR", "MODEL") and isinstance(options.get(action.dest), str):
            options[action.dest] = Path(options[action.dest])
    return options | {
        "model": model_path(args.model),
        "save": saves_of(args),
        "software": version(),
    }


def _workers(args: argparse.Namespace, out: Path) -> Workers:
    # A worker has no use for the list of all inputs, which may be long.
    flags = argparse.Namespace(**vars(args) | {"inputs": []})
    setup = WorkerSetup(partial(_RecordingJob, flags, version()), out)
    size = {"jobs": args.jobs, "threads": args.threads}
    if args.ray is None:
        return partial(local_workers, setup, **size)
    from stereo3d_ros.batch.cluster import ray_workers

    return partial(ray_workers, setup, **size, address=args.ray, backend=args.backend)


class _RecordingJob:
    """Lives in a worker."""

    def __init__(self, args: argparse.Namespace, software: str, threads: int) -> None:
        if version() != software:
            raise Stereo3DError(f"A node has stereo3d {version()}. Install {software} on each.")
        self._args = argparse.Namespace(**vars(args) | {"threads": threads})
        self._replayer = Replayer(self._args)

    def __call__(self, task: BatchTask) -> None:
        args = argparse.Namespace(**vars(self._args), input=task.input)
        with source_from(args, truth=False) as source:
            info = self._replayer.replay(source, task.folder, RunInfo(fingerprint=task.fingerprint))
        add_report(task.folder, info)


def _summary(summary: BatchSummary, out: Path) -> str:
    counts = {
        "done": summary.done,
        "complete already": summary.skipped,
        "failed": len(summary.failed),
        "left for the same command again": summary.left,
    }
    told = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    text = f"{summary.total} recording{'s' * (summary.total > 1)} in {out}: {told}."
    if summary.left:
        return f"Interrupted. {text}"
    return f"{text} Next: stereo3d eval {out}" if summary.done + summary.skipped else text
