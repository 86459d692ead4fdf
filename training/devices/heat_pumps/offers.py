"""A day-long flex-offer for each heat pump whose thermal model fits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS, PERIOD_MINUTES, PERIODS_PER_HOUR
from features.devices.cycles import HEAT_PUMP
from training.devices.heat_pumps.bounds import HeatingDay, caf_bounds, wfd_bounds
from training.devices.heat_pumps.consumption import forecast_kwh
from training.devices.heat_pumps.thermal import HeatPumpReadings, bridged, fit_thermal

HABIT_DAYS = 14
FRESH_PERIODS = 3 * PERIODS_PER_HOUR


@dataclass(frozen=True)
class DayOutlook:
    """What is known of the delivery day, and of any days between it and the last reading."""

    starts: pd.DatetimeIndex  # the delivery day's half hours
    outside_c: Floats  # pump x half hour, from the last reading to the day's end
    is_relaxed: Bools  # for each of `starts`
    spot_per_mwh: Floats  # likewise; NaN where unknown


@dataclass(frozen=True)
class Comfort:
    """The `[devices]` settings that apply to heat pumps."""

    band_c: float = 2
    relaxed_c: float = 3
    distribution: Literal["caf", "wfd"] = "caf"


def heat_pump_offers(
    pumps: pd.DataFrame, readings: HeatPumpReadings, outlook: DayOutlook, comfort: Comfort
) -> pd.DataFrame:
    """Return a row for each pump, with its thermal model. It is an offer if `problem` is empty.

    `pumps` has `unit_id`, `power_kw`, `cop`, `comfort_min_c` and `comfort_max_c`.
    """
    model, periods = fit_thermal(readings), len(outlook.starts)
    outside_c = bridged(outlook.outside_c)
    expected_kwh = forecast_kwh(readings, outside_c)
    room_c = bridged(readings.room_c)
    start_c = room_c[:, -1]
    for step in range(outside_c.shape[1] - periods):
        start_c = model.step(start_c, outside_c[:, step], np.nan_to_num(expected_kwh[:, step]))

    low_c, high_c = _band(pumps, room_c[:, -HABIT_DAYS * CLOCK_SLOTS :], start_c, comfort.band_c)
    slack_c = comfort.relaxed_c * outlook.is_relaxed
    rating_kwh = pumps["power_kw"].to_numpy(float) * PERIOD_MINUTES / 60
    observed_kwh = np.quantile(bridged(readings.kwh), 0.995, axis=1)
    max_kwh = np.where(rating_kwh > 0, rating_kwh, observed_kwh)
    band_c = low_c[:, None] - slack_c, high_c[:, None] + slack_c
    day = HeatingDay(start_c, max_kwh, outside_c[:, -periods:], *band_c)
    lower_kwh, upper_kwh, is_kept = caf_bounds(model, day)
    if comfort.distribution == "wfd":
        lower_kwh, upper_kwh = wfd_bounds(model, day, _price_weights(outlook.spot_per_mwh))
    is_stale = np.isnan(readings.room_c[:, -FRESH_PERIODS:]).all(axis=1)
    lacks_weather = np.isnan(outlook.outside_c).mean(axis=1) > 0.2
    problems = {
        "its room temperature is not known for the last hours before the day": is_stale,
        "the day's outside temperature is not known": lacks_weather,
        "its comfort_min_c is not below its comfort_max_c": low_c >= high_c,
        "no use of the pump keeps the modelled room within its comfort band": ~is_kept,
        "its comfort band leaves no room to shift": (upper_kwh - lower_kwh).sum(axis=1) < 1e-3,
    }
    problem = np.select(list(problems.values()), list(problems), "")
    return model.table(pumps["cop"].to_numpy(float)).assign(
        problem=np.where(model.problem != "", model.problem, problem),
        unit_id=pumps["unit_id"].array,
        asset_class=HEAT_PUMP,
        earliest_start=outlook.starts[0],
        latest_start=outlook.starts[0],
        step_minutes=PERIOD_MINUTES,
        slice_min_kwh=lower_kwh.tolist(),
        slice_max_kwh=upper_kwh.tolist(),
        min_kwh=lower_kwh.sum(axis=1),
        max_kwh=upper_kwh.sum(axis=1),
        probability=model.held_share,
        usual_kwh=expected_kwh[:, -periods:].sum(axis=1),
        slice_usual_kwh=expected_kwh[:, -periods:].tolist(),
        comfort_min_c=low_c,
        comfort_max_c=high_c,
    )


def _band(
    pumps: pd.DataFrame, room_c: Floats, start_c: Floats, band_c: float
) -> tuple[Floats, Floats]:
    """Return the stated band, or else one around the room's median that includes `start_c`."""
    usual_c = np.median(room_c, axis=1)
    low_c, high_c = (pumps[name].to_numpy(float) for name in ("comfort_min_c", "comfort_max_c"))
    own_low_c = np.fmin(np.minimum(usual_c - band_c / 2, start_c), high_c - band_c)
    own_high_c = np.fmax(np.maximum(usual_c + band_c / 2, start_c), low_c + band_c)
    low_c = np.where(np.isnan(low_c), own_low_c, low_c)
    return low_c, np.where(np.isnan(high_c), own_high_c, high_c)


def _price_weights(spot_per_mwh: Floats) -> Floats:
    """Return 0 for the cheapest half hour up to 1 for the dearest, and 0.5 without a price."""
    prices = pd.Series(spot_per_mwh)
    return np.asarray(((prices - prices.min()) / (prices.max() - prices.min())).fillna(0.5))
