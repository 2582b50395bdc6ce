"""A profile as text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from stereo3d_ros.profiling.measure import SGBM
from stereo3d_ros.profiling.pipelines import GPU_STAGES
from stereo3d_ros.profiling.results import Json
from stereo3d_ros.text import Table

FIGURES = ("p50", "p95", "p99", "worst", "jitter")
MAX_NAME = 70


def as_text(profile: Json) -> str:
    runs = [run for run in profile["runs"] if "error" not in run]
    sections: list[Iterable[str]] = [_setting(profile), *map(_run, runs)]
    if len(runs) > 1:
        sections.append(_comparison(runs))
    sections += [_live(each) for each in profile["live"] if "error" not in each]
    failed = [run for run in profile["runs"] + profile["live"] if "error" in run]
    if failed:
        sections.append(f"Not measured: {run['name']}. {run['error']}" for run in failed)
    return "\n\n".join("\n".join(lines) for lines in sections)


def _setting(profile: Json) -> Iterator[str]:
    given = profile["input"]
    facts = profile["machine"] | {
        "libraries": ", ".join(f"{name} {each}" for name, each in profile["libraries"].items()),
        "input": f"{given['name']}: {given['pairs']} pairs of {given['width']}x{given['height']} "
        f"{given['encoding']}, held in memory (getting one took {given['read_ms']:.1f} ms)",
    }
    return (f"{name:<11}{value}" for name, value in facts.items())


def _run(run: Json) -> Iterator[str]:
    model = f", {run['model']} {run['precision']}" if "model" in run else ""
    yield f"{run['name']} ({run['device']}{model}), {run['pairs']} pairs"
    yield from _table(("ms", *FIGURES), [_figures(*stage) for stage in run["stages"].items()])
    yield (
        f"  {run['pairs_per_second']:.1f} pairs/s, peak memory {_memory(run)} MB, "
        f"first result after {run['startup_ms'] / 1000:.1f} s"
    )
    if "sides" in run:
        yield from _sides(run)
    if "notice" in run:
        yield f"  Note: {run['notice']}"
    if "blind" in run:
        yield f"  Some pairs were blind ({run['blind']}), so the later stages had less to do."
    if run["slowest_layers"]:
        rows = [
            (_shortened(layer["name"]), f"{layer['ms']:.2f}", f"{layer['share']:.0%}")
            for layer in run["slowest_layers"]
        ]
        yield from ("", *_table(("slowest layers", "ms", "share"), rows))
    yield from _readings(run["readings"])


def _sides(run: Json) -> Iterator[str]:
    means = {name: times["mean"] for name, times in run["stages"].items() if name != "total"}
    columns = [
        [(name, f"{ms:.2f}") for name, ms in means.items() if (name in GPU_STAGES) == on_device]
        for on_device in (False, True)
    ]
    rows = [(*host, *device) for host, device in zip_longest(*columns, fillvalue=("", ""))]
    host, device = (run["sides"][side]["mean"] for side in ("host", "device"))
    rows.append(("all", f"{host:.2f}", "all", f"{device:.2f}"))
    yield from ("", *_table(("host", "mean ms", "device", "mean ms"), rows))
    if run["device_is_cpu"]:
        longer = "network" if run["bound_by"] == "device" else "host"
        yield f"  The {longer} bounds the rate. Both run on the CPU, and compete for its cores."
    else:
        most = 1000 / max(host, device)
        yield f"  The {run['bound_by']} bounds the rate: its time allows about {most:.0f} pairs/s."


def _readings(readings: Json) -> Iterator[str]:
    if readings:
        rows = [(name, *(f"{v:.1f}" for v in each.values())) for name, each in readings.items()]
        yield from ("", *_table(("while it ran", "min", "mean", "max"), rows))


def _comparison(runs: list[Json]) -> Iterator[str]:
    baseline = next((run["perception"]["p50"] for run in runs if run["name"] == SGBM), None)
    rows = [
        (
            *_figures(run["name"], run["perception"]),
            f"{run['perception']['p50'] / baseline:.2f}" if baseline else "-",
            _memory(run),
        )
        for run in runs
    ]
    yield "From decoded images to boxes and occupied points (SGBM: to points alone)"
    yield from _table(("ms", *FIGURES, "x SGBM", "MB"), rows)


def _live(live: Json) -> Iterator[str]:
    yield f"{live['name']} through the live node, from an image's stamp to a subscriber"
    rows = [(*_figures("one pair at a time", live["latency"]), "-")]
    for trial in live["trials"]:
        name = f"{trial['rate']:.1f} pairs/s"
        rows.append((*_figures(name, trial["latency"]), f"{trial['drops']:.0%} of {trial['sent']}"))
    yield from _table(("ms", *FIGURES, "dropped"), rows)
    if live["highest_rate"] is None:
        yield "  No rate that was tried had under 5% drops."
    else:
        limit = " (the sender could go no faster)" * live["limited_by_sender"]
        yield f"  Highest rate with under 5% drops: {live['highest_rate']:.1f} pairs/s{limit}"
    yield f"  Peak memory {_memory(live)} MB"
    yield from _readings(live["readings"])


def _figures(name: str, times: Json | None) -> tuple[str, ...]:
    return name, *(f"{times[figure]:.2f}" if times else "-" for figure in FIGURES)


def _memory(run: Json) -> str:
    return "unknown" if run["peak_memory_mb"] is None else f"{run['peak_memory_mb']:.0f}"


def _shortened(name: str) -> str:
    return name if len(name) <= MAX_NAME else f"...{name[3 - MAX_NAME :]}"


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return str(Table("", heading, rows)).splitlines()
