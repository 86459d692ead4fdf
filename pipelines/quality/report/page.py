"""The report as one HTML page that needs no other file and runs no script."""

import warnings
from base64 import b64encode
from io import BytesIO
from pathlib import Path

import pandas as pd
from jinja2 import Environment, StrictUndefined

from pipelines.quality.report.findings import QualityReport
from pipelines.quality.report.picture import coverage_picture

ROWS_SHOWN = 20


def as_page(report: QualityReport) -> str:
    """Return the report as HTML."""

    def local_day(instant: pd.Timestamp) -> str:
        return "" if pd.isna(instant) else f"{instant.tz_convert(report.timezone):%Y-%m-%d}"

    pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters.update(
        count="{:,}".format, share=_share, local_day=local_day, name=lambda path: Path(path).name
    )
    template = pages.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    units = report.coverage.by_unit
    mended = units["filled_half_hours"] + units["estimated_half_hours"]
    return template.render(
        report=report,
        shown=ROWS_SHOWN,
        picture=_picture(report) if len(units) else None,
        total=units.sum(numeric_only=True).astype(int).to_dict(),
        due_days=int(report.coverage.states.astype(bool).sum()),
        gaps=units[units["partial_days"] + units["missing_days"] > 0],
        mended=units.loc[mended[mended > 0].sort_values(ascending=False, kind="stable").index],
        open_rows=int(report.quarantined["open_rows"].sum()),
    )


def _share(part: int, whole: int) -> str:
    """Return a percentage that is rounded down, so that 100% means all."""
    return f"{1000 * part // whole / 10:g}%"


def _picture(report: QualityReport) -> str:
    png = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables spell such ids in full
        figure = coverage_picture(report.coverage, is_simulated=report.is_simulated)
        figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    return b64encode(png.getvalue()).decode()
