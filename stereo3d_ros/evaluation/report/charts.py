"""The numbers behind the report's line charts, in the form that charts.js draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics
from stereo3d_ros.evaluation.metrics.average_precision import RECALL_STEPS
from stereo3d_ros.evaluation.metrics.distance import ALL, BANDS
from stereo3d_ros.evaluation.metrics.rules import DIFFICULTIES, iou_thresholds
from stereo3d_ros.evaluation.scoring import Evaluation
from stereo3d_ros.evaluation.tables import METRIC_NAMES

Chart = dict[str, Any]

_MAX_POINTS = 1000


def charts(evaluation: Evaluation) -> dict[str, list[Chart]]:
    """The charts of each section."""
    metrics = evaluation.card.metrics
    return {
        "ap": _precision(evaluation, ("bev", "3d")),
        "ap_image": _precision(evaluation, ("2d", "aos")),
        "distance": [
            chart
            for name, bands in metrics.get("distance", {}).items()
            if bands and bands[ALL]["true_boxes"]
            for chart in _distance(name, bands)
        ],
        "latency": _latency(evaluation.run.frames),
    }


def _precision(evaluation: Evaluation, metrics: Sequence[str]) -> list[Chart]:
    scores = evaluation.precision
    return [
        {
            "title": f"{name}, {METRIC_NAMES[metric]}, IoU {iou:g}",
            "x": {"label": "recall, %", "values": np.linspace(0, 100, RECALL_STEPS + 1).tolist()},
            "y": {"label": "similarity, %" if metric == "aos" else "precision, %", "max": 100},
            "series": [
                _series(
                    f"{level} {scores.ap(name, metric, iou, level):.1f}%",
                    100 * scores.curves[name, metric, iou, level],
                    colour,
                )
                for colour, level in enumerate(DIFFICULTIES)
                if scores.counts[name, level]
            ],
        }
        for name, measured in evaluation.card.metrics.get("ap40", {}).items()
        if scores.counts[name, "hard"]
        for metric in metrics
        if metric in measured
        for iou in iou_thresholds(name)[::-1]
    ]


def _distance(name: str, bands: Metrics) -> list[Chart]:
    shown = list(BANDS)
    while shown[-1] not in bands:
        shown.pop()

    def chart(title: str, y: Chart, keys: dict[str, str]) -> Chart:
        series = [
            _series(label, [bands.get(band, {}).get(key) for band in shown], colour)
            for colour, (key, label) in enumerate(keys.items())
        ]
        x = {"label": "distance, m", "names": shown}
        return {"title": f"{name}, {title}", "x": x, "y": y, "series": series}

    shares = {"recall": "recall", "precision": "precision", "reversed_percent": "reversed"}
    errors = {"range_error_m": "range", "lateral_error_m": "lateral", "size_error_m": "size"}
    return [
        chart("detection", {"label": "%", "max": 100}, shares),
        chart("median error", {"label": "m"}, errors),
        chart("median heading error", {"label": "degrees"}, {"heading_error_deg": "heading"}),
    ]


def _latency(frames: Sequence[Frame]) -> list[Chart]:
    stages = list(dict.fromkeys(stage for frame in frames for stage in frame.timings))
    if not stages:
        return []
    # A long run is drawn by the worst of each few frames, so that no spike is lost.
    starts = np.arange(0, len(frames), -(-len(frames) // _MAX_POINTS))
    times = 1000 * np.array([[f.timings.get(stage, np.nan) for f in frames] for stage in stages])
    worst = np.fmax.reduceat(times, starts, axis=1)
    order = np.argsort(-np.nanmedian(times, axis=1))
    # The first frame may compile the model, and would flatten every other.
    top = 2 * float(np.nanquantile(times[order[0]], 0.95, method="lower"))
    is_cut = 0 < top < np.nanmax(times)
    return [
        {
            "title": "Time by frame" + (", with the highest peaks cut off" if is_cut else ""),
            "x": {"label": "frame", "values": (starts + 1).tolist()},
            "y": {"label": "ms", "max": top if is_cut else None},
            "series": [
                _series(stages[row], worst[row], colour) for colour, row in enumerate(order)
            ],
        }
    ]


def _series(name: str, values: Any, colour: int) -> Chart:
    numbers = np.array(values, np.float64).round(3).tolist()
    return {"name": name, "colour": colour, "values": [None if np.isnan(n) else n for n in numbers]}
