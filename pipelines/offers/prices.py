"""Prices from a user's file, or from the workspace as they were known for a delivery day."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import DAY, Calendar
from market.scheduling.prices import Prices
from pipelines.ingest.read import form_for, kept_rows, read_file
from storage.errors import BadInputError
from storage.marts import Marts
from storage.settings import Settings


def read_input_table(path: Path, table: str, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's rows as an input table, and lines that say how the file was understood."""
    form = form_for(path, settings.forms, None, {})
    with TemporaryDirectory() as folder:
        typed = Path(folder) / f"{table}.parquet"
        report = read_file(path, typed, table=table, timezone=settings.timezone, form=form)
        return pd.concat(kept_rows(typed, table), ignore_index=True), list(report.lines())


def read_prices(path: Path, settings: Settings) -> tuple[Prices, list[str]]:
    """Return a file's prices, and lines that say how the file was understood."""
    rows, lines = read_input_table(path, "prices", settings)
    try:
        return Prices.from_frame(rows), lines
    except ValueError as error:
        raise BadInputError(f"{path}: {error}") from None


def workspace_prices(marts: Marts) -> Prices:
    """Return all of the prices that the workspace holds."""
    if len(rows := marts.table("prices")) < 2:
        raise BadInputError("The workspace has no prices. Load some, or give --prices FILE.")
    return Prices.from_frame(rows)


def loaded_prices(marts: Marts, day: date, last: date, calendar: Calendar) -> Prices | None:
    """Return the prices from the day before `day` to the end of `last`, or None if it has none."""
    ts = ds.field("ts")
    rows = marts.table("prices", (ts >= calendar.at(day - DAY)) & (ts < calendar.at(last + DAY)))
    if (rows["ts"] >= calendar.at(day)).sum() < 2:
        return None
    prices = Prices.from_frame(rows)
    return prices if np.isfinite(prices.import_per_mwh).any() else None


def day_bounds_s(first: date, last: date, calendar: Calendar) -> tuple[int, int]:
    """Return the start of one local day and the end of another, in seconds since 1970."""
    return int(calendar.at(first).timestamp()), int(calendar.at(last + DAY).timestamp())
