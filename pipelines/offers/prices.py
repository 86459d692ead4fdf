"""Prices from a user's file, or from the workspace as they were known for a day."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from features.calendar import DAY, Calendar
from market.scheduling.prices import Prices
from pipelines.ingest.read import form_for, kept_rows, read_file
from storage.errors import BadInputError
from storage.marts import Marts
from storage.settings import Settings


def read_prices(path: Path, settings: Settings) -> tuple[Prices, list[str]]:
    """The prices, and lines that say how the file was understood."""
    form = form_for(path, settings.forms, None, {})
    with TemporaryDirectory() as folder:
        typed = Path(folder) / "prices.parquet"
        report = read_file(path, typed, table="prices", timezone=settings.timezone, form=form)
        rows = pd.concat(kept_rows(typed, "prices"))
    try:
        return Prices.of(rows), list(report.lines())
    except ValueError as error:
        raise BadInputError(f"{path}: {error}") from None


def loaded_prices(marts: Marts) -> Prices:
    if len(rows := marts.table("prices")) < 2:
        raise BadInputError("The workspace has no prices. Load some, or give --prices FILE.")
    return Prices.of(rows)


def day_ahead(prices: Prices, day: date, calendar: Calendar, *, repeat: bool) -> Prices:
    """The prices that were known when `day` was planned: none after its end.

    With `repeat`, its own prices stand in for the hours after it, where most windows close.
    """
    known = prices.during(*seconds_between(day - DAY, day, calendar))
    return known.repeated() if repeat else known


def seconds_between(first: date, last: date, calendar: Calendar) -> tuple[int, int]:
    """The start of one local day and the end of another, in seconds since 1970."""
    return int(calendar.at(first).timestamp()), int(calendar.at(last + DAY).timestamp())
