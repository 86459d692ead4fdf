"""A day-long flex-offer for each heat pump whose thermal model fits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.devices.cycles import HEAT_PUMP, STEP_MINUTES
from training.devices.heat_pumps.bounds import HeatingDay, constrained, weighted
from training.devices.heat_pumps.thermal import HeatPumpReadings, bridged, fit_thermal
from training.devices.heat_pumps.usual import usual_kwh

HABIT_DAYS = 14
FRESH_STEPS = 6


@dataclass(frozen=True)
class Outlook:
    """The delivery day, after any days between it and the last reading."""

    starts: pd.DatetimeIndex  # the delivery day's half hours
    outside_c: Floats  # pump x half hour, from the last reading to the day's end
    is_relaxed: Bools  # for each of `starts`
    spot_per_mwh: Floats  # likewise; NaN where unknown


@dataclass(frozen=True)
class Comfort:
    band_c: float = 2
    relaxed_c: float = 3
    distribution: Literal["caf", "wfd"] = "caf"


def heat_pump_offers(
    pumps: pd.DataFrame, series: HeatPumpReadings, outlook: Outlook, comfort: Comfort
) -> pd.DataFrame:
    """A row for each pump, with its thermal model. It is an offer where `problem` is empty.

    `pumps` has `unit_id`, `power_kw`, `cop`, `comfort_min_c` and `comfort_max_c`.
    """
    model, steps = fit_thermal(series), len(outlook.starts)
    slots: Ints = np.arange(outlook.outside_c.shape[1]) % CLOCK_SLOTS
    outside_c = bridged(outlook.outside_c)
    expected_kwh = usual_kwh(series, outside_c, slots)
    room_c = bridged(series.room_c)
    start_c = room_c[:, -1]
    for step in range(len(slots) - steps):
        start_c = model.step(start_c, outside_c[:, step], np.nan_to_num(expected_kwh[:, step]))

    low_c, high_c = _band(pumps, room_c[:, -HABIT_DAYS * CLOCK_SLOTS :], start_c, comfort.band_c)
    slack_c = comfort.relaxed_c * outlook.is_relaxed
    rating_kwh = pumps["power_kw"].to_numpy(float) * STEP_MINUTES / 60
    most_kwh = np.where(rating_kwh > 0, rating_kwh, np.quantile(bridged(series.kwh), 0.995, axis=1))
    day = HeatingDay(
        start_c,
        most_kwh,
        outside_c[:, -steps:],
        low_c[:, None] - slack_c,
        high_c[:, None] + slack_c,
    )
    least, most, is_kept = constrained(model, day)
    if comfort.distribution == "wfd":
        least, most = weighted(model, day, _price_weights(outlook.spot_per_mwh))
    problems = {
        "its room temperature is not known for the last hours before the day": np.isnan(
            series.room_c[:, -FRESH_STEPS:]
        ).all(axis=1),
        "the day's outside temperature is not known": np.isnan(outlook.outside_c).mean(axis=1)
        > 0.2,
        "its comfort_min_c is not below its comfort_max_c": low_c >= high_c,
        "no use of the pump keeps the modelled room within its comfort band": ~is_kept,
        "its comfort band leaves no room to shift": (most - least).sum(axis=1) < 1e-3,
    }
    later = np.select(list(problems.values()), list(problems), "")
    return model.table(pumps["cop"].to_numpy(float)).assign(
        problem=np.where(model.problem != "", model.problem, later),
        unit_id=pumps["unit_id"].array,
        asset_class=HEAT_PUMP,
        earliest_start=outlook.starts[0],
        latest_start=outlook.starts[0],
        step_minutes=STEP_MINUTES,
        slice_min_kwh=least.tolist(),
        slice_max_kwh=most.tolist(),
        min_kwh=least.sum(axis=1),
        max_kwh=most.sum(axis=1),
        probability=model.held_share,
        usual_kwh=expected_kwh[:, -steps:].sum(axis=1),
        slice_usual_kwh=expected_kwh[:, -steps:].tolist(),
        comfort_min_c=low_c,
        comfort_max_c=high_c,
    )


def _band(
    pumps: pd.DataFrame, room_c: Floats, start_c: Floats, band_c: float
) -> tuple[Floats, Floats]:
    """As stated, or else around the room's usual temperature and wide enough for where it is."""
    usual_c = np.median(room_c, axis=1)
    low_c, high_c = (pumps[name].to_numpy(float) for name in ("comfort_min_c", "comfort_max_c"))
    own_low_c = np.fmin(np.minimum(usual_c - band_c / 2, start_c), high_c - band_c)
    own_high_c = np.fmax(np.maximum(usual_c + band_c / 2, start_c), low_c + band_c)
    return np.where(np.isnan(low_c), own_low_c, low_c), np.where(
        np.isnan(high_c), own_high_c, high_c
    )


def _price_weights(spot_per_mwh: Floats) -> Floats:
    """From 0 for the cheapest half hour to 1 for the dearest, and a half without a price."""
    prices = pd.Series(spot_per_mwh)
    return np.asarray(((prices - prices.min()) / (prices.max() - prices.min())).fillna(0.5))
