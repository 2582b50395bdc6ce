"""Metrics laid out as tables, which the terminal and the report both show."""

from stereo3d_ros.evaluation.metrics import Metrics, formatted
from stereo3d_ros.evaluation.metrics.distance import ALL
from stereo3d_ros.evaluation.metrics.rules import DIFFICULTIES
from stereo3d_ros.text import Table

METRIC_NAMES = {"2d": "2D", "bev": "BEV", "3d": "3D", "aos": "AOS"}
_DISTANCE = {
    "true_boxes": "true",
    "false_positives": "false",
    "recall": "recall",
    "precision": "precision",
    "reversed_percent": "reversed",
    "range_error_m": "range m",
    "range_bias_m": "bias m",
    "lateral_error_m": "lateral m",
    "size_error_m": "size m",
    "heading_error_deg": "heading deg",
}
_OBSTACLES = {
    "f_score": "Obstacle F-score, %",
    "precision": "Precision, %",
    "recall": "Recall, %",
    "iou": "Occupancy IoU, %",
    "frames": "Frames with LiDAR",
}
_TRACKING = {
    "mota": "MOTA %",
    "motp": "MOTP m",
    "idf1": "IDF1 %",
    "id_switches": "id switches",
    "fragmentations": "breaks",
    "misses": "missed",
    "false_positives": "false",
    "true_tracks": "objects",
    "mostly_tracked": "tracked",
    "mostly_lost": "lost",
}
_STREAM = {
    "duration_s": "Duration, s",
    "rate_hz": "Rate, Hz",
    "longest_interval_ms": "Longest interval, ms",
    "gaps": "Gaps",
    "missing_frames": "Frames missing in the gaps",
    "stamps_out_of_order": "Stamps out of order",
    "dropped": "Images or pairs dropped",
    "median_skew_ms": "Left-right skew, median, ms",
    "max_skew_ms": "Left-right skew, largest, ms",
    "blind_frames": "Blind frames",
    "boxes_per_frame": "Boxes in a frame, mean",
}
_TRACK_STABILITY = {
    "tracks": "Tracks",
    "median_length": "Frames in a track, median",
    "short_tracks_percent": "Tracks of under 3 frames, %",
    "dropouts_percent": "Steps that skip a frame, %",
    "median_jitter_m": "Position jitter, median, m",
    "p95_jitter_m": "Position jitter, p95, m",
    "median_length_change_m": "Change in length, median, m",
    "flips_percent": "Steps that flip the heading, %",
}


def tables_of(metrics: Metrics) -> dict[str, Table]:
    """A table for each kind of metric that was measured."""
    tables = {
        "ap": _average_precision(metrics),
        "distance": _distance(metrics.get("distance", {})),
        "obstacles": _listed("Occupancy against LiDAR", _OBSTACLES, metrics.get("obstacles", {})),
        "tracking": _by_row(
            "Tracking (CLEAR MOT)", "class", _TRACKING, metrics.get("tracking", {})
        ),
        "stream": _listed("Stream", _STREAM, metrics.get("stream", {})),
        "steadiness": _listed("Track stability", _TRACK_STABILITY, metrics.get("steadiness", {})),
        "latency": _by_row(
            "Latency, ms",
            "stage",
            {name: name for name in ("p50", "p95", "p99", "max")},
            metrics.get("latency_ms", {}),
        ),
    }
    return {key: table for key, table in tables.items() if table.rows}


def _average_precision(metrics: Metrics) -> Table:
    rows = []
    for name, kinds in metrics.get("ap40", {}).items():
        if not any(metrics["true_boxes"][name].values()):
            continue
        for iou in kinds["bev"]:
            for metric in kinds:
                both = (metrics[points][name][metric][iou] for points in ("ap40", "ap11"))
                values = [formatted(each[level]) for each in both for level in DIFFICULTIES]
                rows.append([name, METRIC_NAMES[metric], iou, *values])
    header = ["class", "metric", "IoU", *DIFFICULTIES, *DIFFICULTIES]
    groups = [("", 3), ("40 points", 3), ("11 points", 3)]
    return Table("KITTI average precision, %", header, rows, 3, groups)


def _distance(classes: Metrics) -> Table:
    rows = [
        [name, band if band == ALL else f"{band} m", *(formatted(values[key]) for key in _DISTANCE)]
        for name, bands in classes.items()
        for band, values in bands.items()
    ]
    groups = [("", 2), ("boxes", 2), ("%", 3), ("median error", 5)]
    return Table("By distance", ["class", "distance", *_DISTANCE.values()], rows, 2, groups)


def _listed(title: str, labels: dict[str, str], values: Metrics) -> Table:
    rows = [[label, formatted(values[key])] for key, label in labels.items() if key in values]
    return Table(title, [], rows)


def _by_row(title: str, kind: str, columns: dict[str, str], values: Metrics) -> Table:
    rows = [[name, *(formatted(row[key]) for key in columns)] for name, row in values.items()]
    return Table(title, [kind, *columns.values()], rows)
