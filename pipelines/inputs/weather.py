"""Each day's weather, as it was known at that day's origin."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR, MAX_PERIODS, Calendar
from features.gaps import interpolated
from features.weather import TEMPERATURE

# Three-hourly weather is bridged; a longer silence stays unknown.
MAX_BRIDGE_PERIODS = 6
DEFAULT_LOCATION = ""
KEY = ["location", "ts", "issued_at"]


@dataclass(frozen=True)
class WeatherAtOrigin:
    """Weather by location. The last location is for units that match no other."""

    locations: list[str]
    values: dict[str, Floats]  # by variable: location x day x period
    is_observed: Bools  # location x day: an observation stands in for a forecast

    @property
    def temp_c(self) -> Floats:
        return self.values[TEMPERATURE.name]

    def rows_for(self, places: pd.DataFrame) -> Ints:
        """Return the position of each row's location, from the first column that names one."""
        rows = np.full(len(places), len(self.locations) - 1)
        for column in reversed(places.columns):
            found = pd.Index(self.locations).get_indexer(pd.Index(places[column]))
            rows = np.where(found >= 0, found, rows)
        return rows


def weather_at_origins(
    weather: pd.DataFrame, days: list[date], origins: list[datetime], calendar: Calendar
) -> WeatherAtOrigin:
    """Return the latest forecast issued before each day's origin, or else what was observed."""
    variables = list(weather.columns.difference(KEY, sort=False))
    edges = pd.DatetimeIndex([calendar.at(day) for day in [*days, days[-1] + DAY]])
    rows = weather.assign(
        location=weather["location"].fillna(DEFAULT_LOCATION),
        day=edges.searchsorted(weather["ts"], side="right") - 1,
    )
    rows = rows[rows["day"].between(0, len(days) - 1)]
    origin = pd.Series(pd.DatetimeIndex(origins)[rows["day"]], rows.index)
    rows = rows[~(rows["issued_at"] >= origin)]
    rows = rows.sort_values("issued_at", na_position="first")
    # Each variable takes its latest value, since an issue may leave some of them blank.
    rows = rows.groupby(["location", "ts"], as_index=False, sort=False).last()

    locations = [*sorted(set(rows["location"]) - {DEFAULT_LOCATION}), DEFAULT_LOCATION]
    rows = rows.assign(
        row=pd.Index(locations).get_indexer(rows["location"]),
        period=(rows["ts"] - edges[rows["day"]]) // HALF_HOUR,
        is_observed=rows["issued_at"].isna(),
    )
    if not (rows["location"] == DEFAULT_LOCATION).any():
        rows = pd.concat([rows, rows.assign(row=len(locations) - 1)])  # the mean of all places
    cells = rows.groupby(["row", "day", "period"], as_index=False).agg(
        dict.fromkeys(variables, "mean") | {"is_observed": "any"}
    )
    is_observed = np.zeros((len(locations), len(days)), bool)
    observed = cells[cells["is_observed"].astype(bool)]
    is_observed[observed["row"], observed["day"]] = True
    is_period = np.arange(MAX_PERIODS) < np.array([[calendar.periods(day)] for day in days])

    def on_grid(name: str) -> Floats:
        values = np.full((*is_observed.shape, MAX_PERIODS), np.nan)
        values[cells["row"], cells["day"], cells["period"]] = cells[name]
        # Bridged within each day alone, since the next day's first hour has a later origin.
        bridged = interpolated(values, MAX_BRIDGE_PERIODS).astype(np.float32)
        return np.where(is_period, bridged, np.nan)

    return WeatherAtOrigin(locations, {name: on_grid(name) for name in variables}, is_observed)
