"""Each day's mean weather as it was forecast at the origins of the days before it."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Floats
from features.calendar import DAY, Calendar, days_between
from features.weather import IRRADIANCE, TEMPERATURE
from pipelines.inputs.origin import ForecastInputs

VARIABLES = [TEMPERATURE.name, IRRADIANCE.name]
# A day has a mean only if each of these parts of it has a value.
PARTS_OF_DAY = 8


def weather_ahead(
    inputs: ForecastInputs, places: pd.DataFrame, first: date, days_ahead: int
) -> Floats:
    """Return place x delivery day from `first` x lead in days x `VARIABLES`, or NaN if unknown.

    Lead 0 is the day's own. A later day has the mean of the forecasts that were issued since the
    origin before, so neither a late forecast nor an observation stands in for them.
    """
    weather, days = inputs.weather(first), days_between(first - DAY, inputs.day)
    origins = pd.DatetimeIndex([inputs.origin(day) for day in days])
    issued_at = ds.field("issued_at")
    rows = inputs.marts.table("weather", (issued_at >= origins[0]) & (issued_at < origins[-1]))
    wall = rows["ts"].dt.tz_convert(inputs.calendar.timezone).dt.tz_localize(None)
    day = origins.searchsorted(rows["issued_at"], side="right") - 1
    rows = rows.reindex(columns=VARIABLES).assign(
        row=pd.Index(weather.locations).get_indexer(pd.Index(rows["location"].fillna(""))),
        day=day,
        lead=(wall - pd.Timestamp(first)).dt.days - day,
        part=wall.dt.hour * PARTS_OF_DAY // 24,
    )
    by_day = rows.groupby(["row", "day", "lead", "part"]).mean().groupby(["row", "day", "lead"])
    shape = len(weather.locations), len(days) - 1, days_ahead + 1
    means = by_day.mean().where(by_day.count() == PARTS_OF_DAY)
    means = means.reindex(
        pd.MultiIndex.from_product(list(map(range, shape)), names=means.index.names)
    )
    # The last location is the default, which is the mean of the others unless it has its own.
    others = means.groupby(["day", "lead"]).mean().to_numpy(float).reshape(*shape[1:], -1)
    ahead = means.to_numpy(float, copy=True).reshape(*shape, -1)
    ahead = np.where(np.isnan(ahead), np.where(np.isnan(ahead[-1]), others, ahead[-1]), ahead)
    ahead[:, :, 0] = daily_means(weather.values, days[1:], inputs.calendar)
    return ahead[weather.rows_for(places)]


def daily_means(values: dict[str, Floats], days: list[date], calendar: Calendar) -> Floats:
    """Return location x day x `VARIABLES`, NaN for a day with a gap."""
    periods = np.array([calendar.periods(day) for day in days])
    by_period = np.array([values[name] for name in VARIABLES])
    is_whole = np.isfinite(by_period).sum(axis=3) == periods
    return np.moveaxis(np.where(is_whole, np.nansum(by_period, axis=3) / periods, np.nan), 0, -1)
