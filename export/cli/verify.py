"""Check this machine's libraries, then its back ends against the CPU's result, and time them.

The output is Markdown, and goes into a file as well, to attach to a bug report.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import check_replaceable, locked_files, write_file
from stereo3d_ros.text.arguments import count

if TYPE_CHECKING:
    from stereo3d_export.verification import Case, Outcome

TITLE = "# stereo3d verify, format"
FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", help="an ONNX file, or 'kitti' (default: the shipped weights)")
    parser.add_argument(
        "--backend", type=str.lower, help="check only this one, and fail if it is absent"
    )
    parser.add_argument("--precision", type=str.lower, help="check only this one")
    parser.add_argument(
        "--runs", type=count(1, 100_000), default=20, metavar="N", help="timed runs (default: 20)"
    )
    parser.add_argument(
        "--quick", action="store_true", help="check only the driver and the libraries, in seconds"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("stereo3d-verify.md"),
        metavar="FILE",
        help="the report (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from stereo3d_export.verification import cases
    from stereo3d_ros.backends import read_spec
    from stereo3d_ros.model.pretrained import model_path

    chosen = [
        case
        for case in cases()
        if args.backend in (None, case.backend) and args.precision in (None, case.precision)
    ]
    if not chosen:
        offered = dict.fromkeys(f"{case.backend} {case.precision}" for case in cases())
        raise Stereo3DError(f"There is no such back end and precision. Use {', '.join(offered)}.")
    read_spec(model := model_path(args.model))
    with locked_files(args.out):
        check_replaceable(args.out, TITLE, "Give another --out.")
        has_passed = _verify(args, model, chosen)
    print(f"Wrote {args.out}")
    return int(not has_passed)


def _verify(args: argparse.Namespace, model: Path, chosen: "list[Case]") -> bool:
    """The file is written after each step, so that a crash or Ctrl-C leaves what was found."""
    from stereo3d_export.preflight import preflight
    from stereo3d_export.verification import Verifier
    from stereo3d_ros.profiling.machine import describe_machine, library_versions
    from stereo3d_ros.text import Table

    def save(*parts: str) -> None:
        write_file(args.out, "\n\n".join(parts).replace(f"{Path.home()}/", "~/") + "\n")

    facts = {**describe_machine(), **library_versions(), "model": model.name}
    head = f"{TITLE} {FORMAT_VERSION}\n\n" + "\n".join(f"- {k}: {v}" for k, v in facts.items())
    save(head)
    findings = preflight()
    rows = [[part, each.verdict, each.detail] for part, each in findings.items()]
    head += "\n\n" + Table("", ("part", "result", "detail"), rows, labels=3).markdown()
    save(head)
    print(head, end="\n\n", flush=True)
    if args.quick:
        return all(each.verdict != "FAILED" for each in findings.values())

    verifier = Verifier(model, args.runs)
    outcomes: dict[Case, Outcome] = {}
    for case in chosen:
        save(head, _results(outcomes, verifier.library), f"Stopped during {_named(case)}.")
        outcomes[case] = verifier.check(case)
    save(head, results := _results(outcomes, verifier.library))
    print(results, end="\n\n")
    verdicts = {outcome.verdict for outcome in outcomes.values()}
    return "ok" in verdicts and "FAILED" not in verdicts


def _results(outcomes: "dict[Case, Outcome]", library: str) -> str:
    from stereo3d_ros.text import Table

    agreements = [each.agreement for each in outcomes.values() if each.agreement]
    outputs = list(agreements[0].shares) if agreements else []
    columns = ("back end", "precision", "plugin", "result", *outputs, "wall ms", "GPU ms")
    rows = [_row(case, outcome, outputs) for case, outcome in outcomes.items()]
    notes = dict.fromkeys(
        f"- {case.backend if outcome.verdict == 'absent' else _named(case)}: {outcome.reason}"
        for case, outcome in outcomes.items()
        if outcome.reason
    )
    legend = f"Percentages are of values that agree with {library} on the CPU, on generated frames."
    return "\n".join([Table("", columns, rows, labels=4).markdown(), "", legend, *notes])


def _row(case: "Case", outcome: "Outcome", outputs: list[str]) -> list[str]:
    plugin = {None: "", True: "with", False: "without"}[case.plugin]
    shares = outcome.agreement.shares if outcome.agreement else {}
    return [
        *(case.backend, case.precision, plugin, outcome.verdict),
        *(f"{shares[name]:.1%}" if shares else "" for name in outputs),
        *("" if t is None else f"{t * 1000:.2f}" for t in (outcome.wall_time, outcome.gpu_time)),
    ]


def _named(case: "Case") -> str:
    plugin = {None: "", True: " with the plugin", False: " without the plugin"}[case.plugin]
    return f"{case.backend} {case.precision}{plugin}"
