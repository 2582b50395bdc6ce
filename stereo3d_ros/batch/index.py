"""The index of a batch: its pooled scores, and its recordings, each with a link to its report."""

import logging
import os
from pathlib import Path
from urllib.parse import quote

from stereo3d_ros.errors import Stereo3DError, explained
from stereo3d_ros.evaluation import report
from stereo3d_ros.evaluation.metrics import formatted
from stereo3d_ros.evaluation.pooling import pool
from stereo3d_ros.evaluation.ranking import RECORDING_COLUMNS, RecordingRanking
from stereo3d_ros.evaluation.reading import EvalOptions
from stereo3d_ros.evaluation.reading.batch_folder import options_for, survey
from stereo3d_ros.evaluation.report.rendering import write_page
from stereo3d_ros.files import check_replaceable, is_marked
from stereo3d_ros.geometry import GeometryError
from stereo3d_ros.outputs.progress import no_progress, progress
from stereo3d_ros.outputs.results import REPORT_FILE, REPORT_MARK, RUN_FILE

INDEX_MARK = "stereo3d-index"
VERSION = 1

_log = logging.getLogger(__name__)


def write_index(folder: Path, out: Path, options: EvalOptions) -> None:
    """Score `folder` as `stereo3d eval` does. The links are relative."""
    with pool(folder, options) as pooled:
        ranking = RecordingRanking(pooled.recordings, RECORDING_COLUMNS)
    links = {
        name: quote(os.fsencode(os.path.relpath(folder / name / REPORT_FILE, out.parent)))
        for name in ranking.rows
        if has_report(folder / name)
    }
    write_page(
        out,
        Path(__file__).with_name("index.html"),
        pooled.card,
        scripts=["index.js"],
        styles=["index.css"],
        generator=f"{INDEX_MARK} {VERSION}",
        name=folder.resolve().name,
        kind="index",
        failed=pooled.failed,
        ranking=ranking,
        links=links,
        formatted=formatted,
    )


def write_reports(folder: Path, options: EvalOptions, pictures: int, overwrite: bool) -> bool:
    """For each complete recording that has none, or for all. Returns whether none failed."""
    wanted = [name for name in survey(folder)[0] if overwrite or not has_report(folder / name)]
    failures = 0
    with progress(wanted, "Reports", unit="recording") as names, no_progress():
        for name in names:
            own, page = options_for(name, options), folder / name / REPORT_FILE
            try:
                check_replaceable(page, REPORT_MARK, "Move it away.")
                if page.exists() and not overwrite:
                    raise Stereo3DError(f"{page} describes earlier results. Add --overwrite.")
                report.write_report(folder / name, page, own, pictures)
            except (Stereo3DError, GeometryError, OSError) as error:
                _log.error("%s: %s", name, explained(error))
                failures += 1
    return not failures


def has_report(results: Path) -> bool:
    """Whether one lies with these results, and is not from before them."""
    page = results / REPORT_FILE
    return is_marked(page, REPORT_MARK) and (
        page.stat().st_mtime >= (results / RUN_FILE).stat().st_mtime
    )
