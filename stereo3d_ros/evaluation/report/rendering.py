"""A page on base.html, with its style and script within it, so that it needs no other file."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from stereo3d_ros.evaluation.report.headlines import headlines
from stereo3d_ros.evaluation.scorecard import Scorecard
from stereo3d_ros.evaluation.tables import tables_of
from stereo3d_ros.files import write_file

_FOLDER = Path(__file__).parent


def write_page(
    out: Path,
    template: Path,
    card: Scorecard,
    scripts: Sequence[str],
    styles: Sequence[str] = (),
    **values: object,
) -> None:
    """`scripts`, and `styles` beyond the report's own, are files beside the template."""
    sheets = [_FOLDER / "page.css", *map(template.with_name, styles)]
    script = "\n".join(template.with_name(name).read_text("utf-8") for name in scripts)
    loader = FileSystemLoader([template.parent, _FOLDER])
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = templates.get_template(template.name).render(
        card=card,
        headlines=headlines(card.metrics),
        tables=tables_of(card.metrics),
        style=Markup("".join(sheet.read_text("utf-8") for sheet in sheets)),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **values,
    )
    write_file(out, page.encode(errors="replace"))
