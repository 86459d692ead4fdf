"""`flexcast backtest demand`."""

from datetime import date
from pathlib import Path
from typing import Annotated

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

First = Annotated[
    date, typer.Option("--from", parser=parse_day, metavar="YYYY-MM-DD", help="The first day.")
]
Last = Annotated[
    date,
    typer.Option("--to", parser=parse_day, metavar="YYYY-MM-DD", help="The last day, included."),
]
Out = Annotated[Path, typer.Option(metavar="FILE.parquet", help="Where to write the forecasts.")]


def backtest_demand(
    first: First,
    last: Last,
    out: Out,
    model: Annotated[
        str | None,
        typer.Option(help="A design, bl01, regression, lightgbm or combined (the default)."),
    ] = None,
    refit_days: Annotated[
        int, typer.Option(min=1, help="Days between fits. The daily job refits every day.")
    ] = 28,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Forecast each past day as it would have been at the time, and score the forecasts."""
    from flexcast.commands.output import print_rows
    from pipelines.backtest.demand import backtest_to_file, design_named

    design = design_named(model)
    scores = backtest_to_file(open_workspace(data), design, first, last, out, refit_days)
    print_rows(scores, as_format)


COMMANDS = {"backtest demand": backtest_demand}
