"""Heat pumps' readings and weather, cut at each day's origin, and their offers."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, days_between
from features.devices.cycles import HEAT_PUMP
from features.flexiscore.method import MINUTES_PER_DAY, PeakWindow
from features.membership import can_take_part
from pipelines.inputs import ForecastInputs
from pipelines.offers.readings import device_readings
from training.devices.heat_pumps.offers import Comfort, Outlook, heat_pump_offers
from training.devices.heat_pumps.thermal import FIT_DAYS, HeatPumpReadings

CHUNK_PUMPS = 500


def heat_pumps(inputs: ForecastInputs) -> pd.DataFrame:
    return inputs.units[(inputs.units["asset_class"] == HEAT_PUMP) & can_take_part(inputs.units)]


def pump_days(inputs: ForecastInputs, first: date) -> Iterator[pd.DataFrame]:
    """A row for each pump and `date` from `first` to `inputs.day`. See `heat_pump_offers`.

    `slice_real_kwh` and `slice_last_kwh` are that day's readings and the last known day's.
    """
    pumps, calendar, settings = heat_pumps(inputs), inputs.calendar, inputs.settings
    if pumps.empty:
        return
    since = first - (FIT_DAYS + settings.device_lag_days + 1) * DAY
    end = calendar.at(inputs.day + DAY)
    grid = pd.date_range(calendar.at(since), end, freq=HALF_HOUR, inclusive="left", unit="us")
    periods = np.array([calendar.periods(day) for day in days_between(since, inputs.day)])
    weather = inputs.weather(since)
    temp_c = weather.temp_c[:, np.arange(weather.temp_c.shape[2]) < periods[:, None]].astype(float)
    prices = inputs.marts.table("prices", ds.field("ts") >= calendar.at(first)).sort_values("ts")
    spot = prices.set_index("ts")["spot_per_mwh"].reindex(grid, method="ffill", limit=1).to_numpy()
    is_relaxed = _is_relaxed(grid.tz_convert(calendar.timezone), settings.devices.relaxed_hours)
    devices = settings.devices
    comfort = Comfort(devices.comfort_band_c, devices.relaxed_c, devices.distribution)

    for _, units in pumps.groupby(np.arange(len(pumps)) // CHUNK_PUMPS):
        rows = device_readings(inputs, units, since, inputs.last_device_day)
        kwh, room_c, heat_kwh = _half_hours(rows, units, grid)
        outside_c = temp_c[weather.rows_for(units[["gsp", "zone", "gsp_group"]])]
        for day in days_between(first, inputs.day):
            edges = day - (settings.device_lag_days - 1) * DAY, day, day + DAY
            cut, opens, closes = grid.searchsorted([calendar.at(edge) for edge in edges])
            past, today = slice(cut - FIT_DAYS * CLOCK_SLOTS, cut), slice(opens, closes)
            series = HeatPumpReadings(
                kwh[:, past], room_c[:, past], outside_c[:, past], heat_kwh[:, past]
            )
            outlook = Outlook(grid[today], outside_c[:, cut:closes], is_relaxed[today], spot[today])
            last_day = cut - CLOCK_SLOTS + np.arange(closes - opens) % CLOCK_SLOTS
            yield heat_pump_offers(units, series, outlook, comfort).assign(
                date=day,
                slice_real_kwh=list(kwh[:, today]),
                slice_last_kwh=list(kwh[:, last_day]),
            )


def _half_hours(
    rows: pd.DataFrame, units: pd.DataFrame, grid: pd.DatetimeIndex
) -> tuple[Floats, Floats, Floats]:
    """Electricity, room temperature and heat, each pump x half hour."""
    is_long = rows["step_minutes"] > 30
    halves = rows[is_long].assign(
        kwh=rows["kwh"][is_long] / 2, heat_kwh=rows["heat_kwh"][is_long] / 2
    )
    rows = pd.concat([rows[~is_long], halves, halves.assign(ts=halves["ts"] + HALF_HOUR)])
    cell = (
        units.index.get_indexer(rows["unit_id"]) * len(grid) + (rows["ts"] - grid[0]) // HALF_HOUR
    )
    cells = rows.groupby(cell.to_numpy(int))
    is_whole = cells["step_minutes"].sum() >= 30
    kwh, room_c, heat_kwh = (
        values.reindex(range(len(units) * len(grid))).to_numpy(float).reshape(len(units), -1)
        for values in (
            cells["kwh"].sum().where(is_whole),
            cells["indoor_c"].mean(),
            cells["heat_kwh"].sum(min_count=1).where(is_whole),
        )
    )
    return kwh, room_c, heat_kwh


def _is_relaxed(local: pd.DatetimeIndex, hours: str | None) -> Bools:
    if hours is None:
        return np.zeros(len(local), bool)
    window, minute = PeakWindow.parse(hours), np.asarray(60 * local.hour + local.minute)
    return np.asarray((minute - window.start) % MINUTES_PER_DAY < window.minutes)
