"""`flexcast score`."""

from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Format,
    Home,
    Timezone,
    open_workspace,
    parse_day,
)
from storage.errors import BadInputError

Since = Annotated[
    date | None,
    typer.Option("--from", parser=parse_day, metavar="YYYY-MM-DD", help="The first day."),
]
Until = Annotated[
    date | None,
    typer.Option("--to", parser=parse_day, metavar="YYYY-MM-DD", help="The last day, included."),
]


class Edge(StrEnum):
    RISING = "rising"
    FALLING = "falling"


def score(
    first: Since = None,
    last: Until = None,
    window: Annotated[
        str, typer.Option(metavar="HH:MM-HH:MM", help="Count only spikes at these local times.")
    ] = "00:00-24:00",
    top: Annotated[
        int | None, typer.Option(min=1, help="A recruitment list of this many homes.")
    ] = None,
    at_least: Annotated[
        float | None, typer.Option(min=0, max=1, help="A recruitment list from this score up.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the rows here instead.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Score this home alone.")] = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw its load, model and spikes.")
    ] = None,
    step_minutes: Annotated[int | None, typer.Option(help="Sum readings to this step.")] = None,
    threshold_kwh: Annotated[
        float | None, typer.Option(help="The jump in one step that makes a spike.")
    ] = None,
    edge: Annotated[Edge | None, typer.Option(help="The side of a spike to look for.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For the draws that fill gaps.")] = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Rank homes by FlexiScore: the share of days with a large load at an unusual time."""
    from dataclasses import replace

    from features.flexiscore.method import PeakWindow
    from flexcast.commands.output import print_rows
    from pipelines.inputs.window import HistoryWindow
    from pipelines.weekly.flexiscore.portfolio import describe, recruits, score_portfolio
    from storage.runs import log_progress
    from studies.home_score import draw_home, home_detail

    if chart and unit is None:
        raise BadInputError("--chart draws one home: name it with --unit.")
    _check_suffix("--out", out, ".csv")
    _check_suffix("--chart", chart, ".png", ".svg", ".pdf")
    workspace = open_workspace(data)
    settings = workspace.settings.score
    given: dict[str, Any] = {
        "step_minutes": step_minutes,
        "threshold_kwh": threshold_kwh,
        "edge": edge,
        "seed": seed,
    }
    try:
        span = PeakWindow.parse(window)
        method = replace(settings.method, **{k: v for k, v in given.items() if v is not None})
    except ValueError as error:
        raise BadInputError(f"Cannot score: {error}.") from None

    period = HistoryWindow.choose(workspace, settings.weeks, first, last)
    if unit is None:
        rows = score_portfolio(period, method, span)
    else:
        detail = home_detail(period, unit, method, span)
        rows = detail.score
        if chart:
            with _writing(chart) as draft:
                draw_home(period, method, detail).savefig(draft, dpi=110)
    log_progress("score", *describe(period, method, rows))
    if top is not None or at_least is not None:
        rows = recruits(rows, top, at_least)
    if out:
        with (
            _writing(out) as draft,
            draft.open("w", encoding="utf-8") as file,
            redirect_stdout(file),
        ):
            print_rows(rows, Format.CSV)
        log_progress("score", f"{len(rows):,} homes written to {out}")
    else:
        print_rows(rows, as_format)


def _check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    if path and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise BadInputError(f"{option} {path}: name a file that ends in {' or '.join(suffixes)}.")


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    from storage.files import atomic_write

    try:
        with atomic_write(path) as draft:
            yield draft
    except OSError as error:
        raise BadInputError(f"{path} cannot be written: {error.strerror}.") from None
