"""`flexcast backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    First,
    Format,
    Home,
    Last,
    Timezone,
    open_workspace,
)

Out = Annotated[Path, typer.Option(metavar="FILE.parquet", help="Where to write the forecasts.")]
RefitDays = Annotated[
    int, typer.Option(min=1, help="Days between fits. The daily job refits every day.")
]
OWN = "or your own as FILE.py:FUNCTION"


def demand(
    first: First,
    last: Last,
    out: Out,
    model: Annotated[
        str | None,
        typer.Option(help="A design, bl01, regression, lightgbm or combined (the default)."),
    ] = None,
    refit_days: RefitDays = 28,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Forecast each past day as it would have been at the time, and score the forecasts."""
    from flexcast.commands.output import print_rows
    from studies.backtest.demand import backtest_to_file, design_named

    design = design_named(model)
    scores = backtest_to_file(open_workspace(data), design, first, last, out, refit_days)
    print_rows(scores, as_format)


def flexibility(
    first: First,
    last: Last,
    out: Out,
    model: Annotated[str | None, typer.Option(help="linear, or lightgbm (the default).")] = None,
    refit_days: RefitDays = 7,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Forecast each past day's groups given its events, and score the quantiles and the bids."""
    from flexcast.commands.output import print_rows
    from studies.backtest.flexibility import backtest_to_file, design_named

    design = design_named(model)
    scores = backtest_to_file(open_workspace(data), design, first, last, out, refit_days)
    print_rows(scores, as_format)


def starts(
    first: First,
    last: Last,
    out: Out,
    model: Annotated[
        str, typer.Option(help=f"Such as logistic, arima or pattern-matching, {OWN}.")
    ] = "lightgbm",
    resolution: Annotated[str, typer.Option(help="hourly, grouped or daily.")] = "hourly",
    refit_days: RefitDays = 28,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Give each past hour's chance that a device starts, and score those chances."""
    from flexcast.commands.output import print_rows
    from studies.backtest.starts import SweepTrial, backtest_to_file

    trial = SweepTrial(model, (), resolution).resolved()
    scores = backtest_to_file(open_workspace(data), trial, first, last, out, refit_days)
    print_rows(scores, as_format)


def offers(
    first: First,
    last: Last,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Make each past day's flex-offers, and see how often they held."""
    from flexcast.commands.output import print_rows
    from studies.backtest.offers import backtest_offers

    print_rows(backtest_offers(open_workspace(data), first, last), as_format)


def sweep(
    first: First,
    last: Last,
    model: Annotated[list[str] | None, typer.Option(help=f"By default all of ours, {OWN}.")] = None,
    features: Annotated[
        list[str] | None,
        typer.Option(
            help=f"A set, joined by commas: habits, rhythm, last-run, calendar, thesis, {OWN}."
        ),
    ] = None,
    resolution: Annotated[list[str] | None, typer.Option(help="hourly, grouped or daily.")] = None,
    threshold: Annotated[
        list[float] | None, typer.Option(min=1e-6, max=1, help="Besides the one with the best F1.")
    ] = None,
    metric: Annotated[list[str] | None, typer.Option(help="Your own, as FILE.py:FUNCTION.")] = None,
    refit_days: RefitDays = 28,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Back-test devices' starts with every combination of the options, each of which may repeat."""
    import pandas as pd

    from flexcast.commands.output import print_rows
    from studies.backtest.starts import sweep, trials_of

    trials, thresholds = (
        trials_of(model or [], features or [], resolution or []),
        [None, *(threshold or [])],
    )
    rows = sweep(open_workspace(data), trials, thresholds, metric or [], first, last, refit_days)
    print_rows(pd.DataFrame(rows), as_format)
