"""The few metrics that open the report."""

from typing import NamedTuple

from stereo3d_ros.evaluation.metrics import Metrics
from stereo3d_ros.evaluation.metrics.distance import ALL
from stereo3d_ros.evaluation.reading.bag_results import AGE
from stereo3d_ros.evaluation.reading.results_folder import TOTAL


class Headline(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str


def headlines(metrics: Metrics) -> list[Headline]:
    """Those of them that were measured. Boxes are represented by the commonest class."""
    tiles = []
    classes = metrics.get("distance", {})
    counts = {name: bands[ALL]["true_boxes"] for name, bands in classes.items() if bands}
    if any(counts.values()):
        tiles += _boxes(metrics, max(counts, key=counts.__getitem__))
    if obstacles := metrics.get("obstacles"):
        detail = f"precision {obstacles['precision']:.0f}%, recall {obstacles['recall']:.0f}%"
        tiles.append(Headline("Obstacle F-score", f"{obstacles['f_score']:.1f}", "%", detail))
    stream, stability = metrics["stream"], metrics.get("steadiness", {})
    if not any(counts.values()):
        detail = f"over {_counted(metrics['frames'], 'frame')}"
        tiles.append(Headline("Boxes in a frame", f"{stream['boxes_per_frame']:.1f}", "", detail))
        if (jitter := stability.get("median_jitter_m")) is not None:
            detail = f"median, in {_counted(stability['tracks'], 'track')}"
            tiles.append(Headline("Track jitter", f"{jitter:.2f}", "m", detail))
        if "rate_hz" in stream:
            detail = f"with {_counted(stream['gaps'], 'gap')}"
            tiles.append(Headline("Rate", f"{stream['rate_hz']:.1f}", "Hz", detail))
    for stage, label in ((TOTAL, "Time, all stages"), (AGE, "Stamp to recorder")):
        if times := metrics.get("latency_ms", {}).get(stage):
            detail = f"median; p95 {times['p95']:.0f} ms"
            tiles.append(Headline(label, f"{times['p50']:.0f}", "ms", detail))
    return tiles


def _boxes(metrics: Metrics, name: str) -> list[Headline]:
    tiles = []
    for metric in ("bev", "3d"):
        (strict, at_strict), (loose, at_loose) = metrics["ap40"][name][metric].items()
        if at_loose["moderate"] is not None:
            label = f"{name} {metric.upper()} AP, moderate"
            detail = f"at IoU {loose}; {at_strict['moderate']:.1f}% at {strict}"
            tiles.append(Headline(label, f"{at_loose['moderate']:.1f}", "%", detail))
    overall = metrics["distance"][name][ALL]
    if overall["range_error_m"] is not None:
        detail = f"median; {overall['recall']:.0f}% found"
        tiles.append(
            Headline(f"{name} range error", f"{overall['range_error_m']:.2f}", "m", detail)
        )
    tracking = metrics.get("tracking", {}).get(name)
    if tracking and tracking["mota"] is not None:
        detail = _counted(tracking["id_switches"], "id switch", "es")
        tiles.append(Headline(f"{name} MOTA", f"{tracking['mota']:.1f}", "%", detail))
    return tiles


def _counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count} {noun}{'' if count == 1 else plural}"
