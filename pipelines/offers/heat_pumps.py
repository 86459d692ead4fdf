"""Heat pumps' readings and weather, cut at each day's origin, and their offers."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats, ragged_index
from features.calendar import (
    CLOCK_SLOTS,
    DAY,
    HALF_HOUR,
    PERIOD_MINUTES,
    PERIODS_PER_HOUR,
    days_between,
)
from features.devices.cycles import HEAT_PUMP
from features.flexiscore.parameters import ClockWindow
from features.membership import can_take_part, positions_in
from pipelines.inputs import ForecastInputs
from pipelines.offers.usage import device_readings
from training.devices.heat_pumps.offers import DeliveryDay, heat_pump_offers
from training.devices.heat_pumps.thermal import FIT_DAYS, HeatPumpReadings

CHUNK_PUMPS = 500


def heat_pumps(inputs: ForecastInputs) -> pd.DataFrame:
    """Return the units that are heat pumps and can take part."""
    return inputs.units[(inputs.units["asset_class"] == HEAT_PUMP) & can_take_part(inputs.units)]


def heat_pump_days(
    inputs: ForecastInputs, pumps: pd.DataFrame, first: date
) -> Iterator[pd.DataFrame]:
    """Yield the rows of `heat_pump_offers` for each `date` from `first` to `inputs.day`.

    `slice_real_kwh` and `slice_real_c` are that day's readings, and `slice_last_kwh` is the last
    known 24 hours'.
    """
    calendar, settings = inputs.calendar, inputs.settings
    if pumps.empty:
        return
    since = first - (FIT_DAYS + settings.device_lag_days + 1) * DAY
    end = calendar.at(inputs.day + DAY)
    grid = pd.date_range(calendar.at(since), end, freq=HALF_HOUR, inclusive="left", unit="us")
    periods = np.array([calendar.periods(day) for day in days_between(since, inputs.day)])
    weather = inputs.weather(since)
    temp_c = weather.temp_c[:, np.arange(weather.temp_c.shape[2]) < periods[:, None]].astype(float)
    devices, slack_c = settings.devices, np.zeros(len(grid))
    if devices.relaxed_hours is not None:
        window, local = ClockWindow.parse(devices.relaxed_hours), grid.tz_convert(calendar.timezone)
        slack_c[[minute in window for minute in 60 * local.hour + local.minute]] = devices.relaxed_c
    comfort = devices.comfort_band_c, devices.hot_water_kwh

    for _, units in pumps.groupby(np.arange(len(pumps)) // CHUNK_PUMPS):
        rows = device_readings(inputs, units, since, inputs.last_device_day)
        kwh, room_c, heat_kwh = _half_hours(rows, units, grid)
        outside_c = temp_c[weather.rows_for(units[["gsp", "zone", "gsp_group"]])]
        for day in days_between(first, inputs.day):
            known_until = replace(inputs, day=day).devices_known_until
            cut, opens, closes = grid.searchsorted(
                [known_until, *map(calendar.at, (day, day + DAY))]
            )
            past, today = slice(cut - FIT_DAYS * CLOCK_SLOTS, cut), slice(opens, closes)
            ahead = slice(cut, closes)
            readings = HeatPumpReadings(*(v[:, past] for v in (kwh, room_c, outside_c, heat_kwh)))
            delivery = DeliveryDay(
                grid[today], outside_c[:, ahead], slack_c[today], settings.timezone
            )
            last_day = cut - CLOCK_SLOTS + np.arange(opens - cut, closes - cut) % CLOCK_SLOTS
            yield heat_pump_offers(units, readings, delivery, *comfort).assign(
                date=day,
                slice_real_kwh=list(kwh[:, today]),
                slice_real_c=list(room_c[:, today]),
                slice_last_kwh=list(kwh[:, last_day]),
            )


def _half_hours(
    rows: pd.DataFrame, units: pd.DataFrame, grid: pd.DatetimeIndex
) -> tuple[Floats, Floats, Floats]:
    """Return electricity, room temperature and heat, each pump x half hour."""
    pump, minutes = positions_in(rows["unit_id"], units["unit_id"]), rows["step_minutes"].to_numpy()
    # An hourly reading is shared between its two half hours.
    parts = np.where(minutes > PERIOD_MINUTES, PERIODS_PER_HOUR, 1)
    row, part = ragged_index(parts)
    period = np.asarray((rows["ts"] - grid[0]) // HALF_HOUR, int)[row] + part
    cell, shape = pump[row] * len(grid) + period, (len(units), len(grid))

    def total(values: pd.Series) -> Floats:
        """Return the sum of the known values in each half hour, or NaN if it has none."""
        is_known = values.notna().to_numpy()[row]
        sums, counts = (
            np.bincount(cell[is_known], weights, np.prod(shape)).reshape(shape)
            for weights in (values.to_numpy()[row[is_known]], None)
        )
        return np.where(counts > 0, sums, np.nan)

    is_whole = total(rows["step_minutes"]) >= PERIOD_MINUTES
    kwh, heat_kwh = (
        np.where(is_whole, total(rows[n] / parts), np.nan) for n in ("kwh", "heat_kwh")
    )
    return kwh, total(rows["indoor_c"]) / total(rows["indoor_c"].notna()), heat_kwh
