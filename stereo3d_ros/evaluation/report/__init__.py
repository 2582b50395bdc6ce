"""A run's scores and frames as one HTML page that needs no other file."""

import base64
import hashlib
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from stereo3d_ros.evaluation.reading import EvalOptions
from stereo3d_ros.evaluation.report import charts, headlines, scrubber
from stereo3d_ros.evaluation.report.thumbnails import Thumbnails
from stereo3d_ros.evaluation.scoring import evaluate
from stereo3d_ros.evaluation.tables import tables_of
from stereo3d_ros.files import atomic_write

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
    card = evaluation.card

    folder = Path(__file__).parent
    script = "\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    templates = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = templates.get_template("page.html").render(
        generator=f"{GENERATOR} {VERSION}",
        name=results.resolve().name,
        card=card,
        headlines=headlines.headlines(card.metrics),
        tables=tables_of(card.metrics),
        charts=charts.charts(evaluation),
        frames=frames,
        style=Markup((folder / "page.css").read_text("utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_write(out) as temporary:
        temporary.write_text(page, "utf-8", errors="replace", newline="\n")
