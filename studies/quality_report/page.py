"""The report as one HTML page that needs no other file and runs no script.

Its picture of coverage is the same size for ten units or a hundred thousand.
"""

import math
import warnings
from base64 import b64encode
from datetime import date
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pipelines.charts import BLUE, INK, ORANGE, name_pane
from studies.quality_report.coverage import Coverage, DayStatus
from studies.quality_report.findings import QualityReport

ROWS_SHOWN = 20
NAMED_UNITS = 30
BANDS = 150
DATES_LABELLED = 9
MAX_LABEL_CHARS = 24
STYLES = {
    DayStatus.METERED: ("#dde7ee", "Metered"),
    DayStatus.FILLED: (BLUE, "Short gaps filled"),
    DayStatus.ESTIMATED: ("#b79ad6", "Estimated reads"),
    DayStatus.PARTIAL: (ORANGE, "Part missing"),
    DayStatus.MISSING: ("#6e1423", "No reading"),
    DayStatus.NOT_DUE: ("#ffffff", "None due"),
}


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


def coverage_picture(coverage: Coverage, *, is_simulated: bool = False) -> Figure:
    """Return a figure of each day's faults, all units in bands if many, and the worst by name."""
    if coverage.units.empty:
        raise ValueError("No unit had readings due, so there is no coverage to draw.")
    named = min(len(coverage.units), NAMED_UNITS)
    is_banded = len(coverage.units) > NAMED_UNITS
    heights = [1.5, *[3.2] * is_banded, 0.2 + 0.135 * named]
    figure = Figure(figsize=(11, 0.7 + sum(heights) + 0.35 * len(heights)), layout="constrained")
    panes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _draw_days(panes[0], coverage, " (simulated data)" if is_simulated else "")
    if is_banded:
        _draw_bands(figure, panes[1], coverage)
    _draw_units(panes[-1], coverage)

    # Counted back from the last day, in whole weeks if there are many days.
    step = math.ceil(len(coverage.days) / DATES_LABELLED)
    ticks = range(len(coverage.days) - 1, -1, -(step if step < 4 else 7 * math.ceil(step / 7)))
    panes[-1].set_xticks(np.array(ticks) + 0.5, [f"{coverage.days[n]:%d %b %Y}" for n in ticks])
    for pane in panes:
        pane.spines[["top", "right"]].set_visible(False)
        pane.tick_params(labelsize=8, labelbottom=True, colors=INK)
    keys = [Patch(fc=colour, ec="#9aa5b1", lw=0.5, label=name) for colour, name in STYLES.values()]
    figure.legend(handles=keys, loc="outside upper left", ncols=len(keys), frameon=False)
    return figure


def _draw_days(pane: Axes, coverage: Coverage, label: str) -> None:
    counts = coverage.by_day.drop(columns="date")
    shares = counts.div(counts.sum(axis=1).clip(lower=1), axis=0)
    edges, below = np.arange(len(shares) + 1), np.zeros(len(shares))
    for state in (DayStatus.MISSING, DayStatus.PARTIAL, DayStatus.ESTIMATED, DayStatus.FILLED):
        above = below + shares[f"{state.name.lower()}_units"].to_numpy()
        pane.stairs(above, edges, baseline=below, fill=True, color=STYLES[state][0])
        below = above
    pane.set_ylim(0, min(max(1.1 * below.max(), 0.01), 1))
    pane.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    name_pane(pane, f"Share of units whose day was not wholly metered{label}")


def _draw_bands(figure: Figure, pane: Axes, coverage: Coverage) -> None:
    """Draw bands of units. None mixes groups, so that a fault in one region stays a block."""
    units = coverage.by_unit.sort_values("gsp_group", kind="stable")
    size = math.ceil(len(units) / BANDS)
    starts = np.flatnonzero(units.groupby("gsp_group").cumcount() % size == 0)
    bands = np.split(coverage.states[units.index], starts[1:])
    flawed = np.array([(band > DayStatus.METERED).sum(axis=0) for band in bands])
    due = np.array([(band != DayStatus.NOT_DUE).sum(axis=0) for band in bands])
    shades = [STYLES[DayStatus.METERED][0], "#7b8794", INK]
    image = pane.imshow(
        np.ma.masked_where(due == 0, flawed / np.maximum(due, 1)),
        cmap=LinearSegmentedColormap.from_list("flawed", shades),
        norm=PowerNorm(0.5, 0, 1),  # a few units in a band must still show
        extent=(0, len(coverage.days), len(bands), 0),
        aspect="auto",
        interpolation="nearest",
    )
    groups = pd.Series(np.arange(len(bands))).groupby(units["gsp_group"].iloc[starts].to_numpy())
    labelled: dict[float, str] = {}
    for name, rows in groups:
        centre = rows.mean() + 0.5
        if centre - max(labelled, default=-np.inf) > len(bands) / 25:
            labelled[centre] = _short(str(name))
            pane.axhline(rows.min(), color="white", linewidth=1.5)
    pane.set_yticks(list(labelled), labelled.values(), parse_math=False)
    if size > 1:
        scale = pane.inset_axes((1.01, 0, 0.012, 1))
        percent = ticker.PercentFormatter(1)
        figure.colorbar(image, scale, ticks=[0, 0.05, 0.25, 0.5, 1], format=percent)
        scale.tick_params(labelsize=8)
    each = f"up to {size:,} to a row, shaded by the share" if size > 1 else "dark on days"
    name_pane(pane, f"All {len(units):,} units by GSP Group, {each} not wholly metered")


def _draw_units(pane: Axes, coverage: Coverage) -> None:
    units, title = coverage.by_unit, "Each unit, worst first"
    if len(units) > NAMED_UNITS:
        # Meters that are silent throughout would fill the pane, and show nothing.
        is_silent = ~(units["last_reading_date"].fillna(date.min) >= coverage.days[0])
        units = units.iloc[np.argsort(is_silent.to_numpy(), kind="stable")[:NAMED_UNITS]]
        title = f"The worst {NAMED_UNITS} units"
        if left_out := is_silent.sum() - is_silent[units.index].sum():
            title += f", apart from {left_out:,} that sent nothing in these days"
    pane.imshow(
        coverage.states[units.index],
        cmap=ListedColormap([STYLES[state][0] for state in DayStatus]),
        vmin=-0.5,
        vmax=len(DayStatus) - 0.5,
        extent=(0, len(coverage.days), len(units), 0),
        aspect="auto",
        interpolation="nearest",
    )
    pane.hlines(range(1, len(units)), 0, len(coverage.days), color="white", linewidth=1)
    pane.set_yticks(np.arange(len(units)) + 0.5, map(_short, units["unit_id"]), parse_math=False)
    name_pane(pane, title)


def _short(name: str) -> str:
    """Return the end of a long id, which is where ids tend to differ."""
    return name if len(name) <= MAX_LABEL_CHARS else "…" + name[1 - MAX_LABEL_CHARS :]
