"""A run's scores and frames as one HTML page that needs no other file."""

from pathlib import Path

from stereo3d_ros.evaluation.reading import EvalOptions
from stereo3d_ros.evaluation.report import charts, scrubber
from stereo3d_ros.evaluation.report.rendering import write_page
from stereo3d_ros.evaluation.report.thumbnails import Thumbnails
from stereo3d_ros.evaluation.scoring import evaluate

__all__ = ["EvalOptions", "write_report"]

GENERATOR = "stereo3d-report"
VERSION = 1
DEFAULT_PICTURES = 200
_SCRIPTS = ("dom.js", "charts.js", "tags.js", "views.js", "panning.js", "readout.js", "scrubber.js")


def write_report(
    results: Path, out: Path, options: EvalOptions | None = None, pictures: int = DEFAULT_PICTURES
) -> None:
    """Score `results` as `stereo3d eval` does, and show at most `pictures` of its frames."""
    options = options or EvalOptions()
    thumbnails = Thumbnails(pictures)
    with evaluate(results, options, thumbnails.observe) as evaluation:
        frames = scrubber.scrubber_data(evaluation, thumbnails, options)
    write_page(
        out,
        Path(__file__).with_name("page.html"),
        evaluation.card,
        scripts=_SCRIPTS,
        generator=f"{GENERATOR} {VERSION}",
        name=results.resolve().name,
        kind="report",
        charts=charts.charts(evaluation),
        frames=frames,
    )
