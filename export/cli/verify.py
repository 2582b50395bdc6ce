"""Check this machine's back ends against the CPU's result, and time them.

The output is Markdown, ready for a bug report.
"""

import argparse
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.spec import OUTPUT_NAMES
from stereo3d_ros.text.arguments import count

if TYPE_CHECKING:
    from stereo3d_export.verification import Case, Outcome

_COLUMNS = ("back end", "precision", "plugin", "result", *OUTPUT_NAMES, "wall ms", "GPU ms")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", help="an ONNX file, or 'kitti' (default: the shipped weights)")
    parser.add_argument(
        "--backend", type=str.lower, help="check only this one, and fail if it is absent"
    )
    parser.add_argument("--precision", type=str.lower, help="check only this one")
    parser.add_argument(
        "--runs", type=count(1, 100_000), default=20, metavar="N", help="timed runs (default: 20)"
    )


def run(args: argparse.Namespace) -> int:
    from stereo3d_export.environment import describe_environment
    from stereo3d_export.verification import Verifier, cases
    from stereo3d_ros.model.pretrained import model_path
    from stereo3d_ros.text import Table

    chosen = [
        case
        for case in cases()
        if args.backend in (None, case.backend) and args.precision in (None, case.precision)
    ]
    if not chosen:
        offered = dict.fromkeys(f"{case.backend} {case.precision}" for case in cases())
        raise Stereo3DError(f"There is no such back end and precision. Use {', '.join(offered)}.")
    model = model_path(args.model)
    verifier = Verifier(model, args.runs)
    for part, version in {**describe_environment(), "model": model.name}.items():
        print(f"- {part}: {version}", flush=True)

    outcomes = {case: verifier.check(case) for case in chosen}
    rows = [_row(case, outcome) for case, outcome in outcomes.items()]
    print("\n" + Table("", _COLUMNS, rows, labels=4).markdown())
    print("\nPercentages are of values that agree with the CPU's, on generated frames.")
    for note in dict.fromkeys(_note(*each) for each in outcomes.items() if each[1].reason):
        print(note)
    verdicts = {outcome.verdict for outcome in outcomes.values()}
    return int("FAILED" in verdicts or "ok" not in verdicts)


def _row(case: "Case", outcome: "Outcome") -> list[str]:
    plugin = {None: "", True: "with", False: "without"}[case.plugin]
    shares = outcome.agreement.shares if outcome.agreement else {}
    return [
        *(case.backend, case.precision, plugin, outcome.verdict),
        *(f"{shares[name]:.1%}" if shares else "" for name in OUTPUT_NAMES),
        *("" if t is None else f"{t * 1000:.2f}" for t in (outcome.wall_time, outcome.gpu_time)),
    ]


def _note(case: "Case", outcome: "Outcome") -> str:
    if outcome.verdict == "absent":
        return f"- {case.backend}: {outcome.reason}"
    plugin = {None: "", True: " with the plugin", False: " without the plugin"}[case.plugin]
    return f"- {case.backend} {case.precision}{plugin}: {outcome.reason}"
