"""A day-long flex-offer for each heat pump: its usual heating may come late, but it all comes.

The running total of energy is never ahead of the usual one, is behind it by no more than the room
can bear, and meets it at the day's end. Heat that comes late has had less time to leak away, so
the day ends at least as warm as usual, whatever the building's constants are.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import (
    CLOCK_SLOTS,
    HALF_HOUR,
    PERIOD_HOURS,
    PERIOD_MINUTES,
    PERIODS_PER_HOUR,
    clock_slots_at,
)
from features.devices.cycles import HEAT_PUMP
from training.devices.heat_pumps.consumption import forecast_kwh
from training.devices.heat_pumps.thermal import (
    CREDIBLE_HOURS,
    HeatPumpReadings,
    ThermalModel,
    by_day,
    fit_thermal,
    gap_filled,
    is_fresh,
    whole_days,
)

HABIT_DAYS, MIN_HABIT_DAYS = 14, 7
# A room's air cools sooner than the whole building, which is what the model follows.
COOLING_MARGIN = 2
LONGEST_DELAY_HOURS = 2
# Without a model, an hour's mean heating is taken to be worth this much, as in a light building.
CAUTIOUS_C_PER_HOUR, CAUTIOUS_DELAY_HOURS = 1.0, 1
MIN_SHIFT_KWH = 0.05


@dataclass(frozen=True)
class DeliveryDay:
    """What is known of the delivery day, and of the time between it and the last reading."""

    starts: pd.DatetimeIndex  # the delivery day's half hours
    outside_c: Floats  # pump x half hour, from the last reading to the day's end
    slack_c: Floats  # for each of `starts`, how much wider the comfort band is on each side
    timezone: str

    def slots(self, days: int) -> Ints:
        """Return 1 x day x half hour: where `starts` lie in each of the readings' last `days`.

        Timers follow the wall clock, so that is an hour off on the other side of a clock change.
        """
        periods = days * CLOCK_SLOTS + self.outside_c.shape[1]
        instants = pd.date_range(end=self.starts[-1], periods=periods, freq=HALF_HOUR)
        clock = clock_slots_at(instants, self.timezone)
        middays = clock[CLOCK_SLOTS // 2 :: CLOCK_SLOTS][:days, None]
        slots: Ints = clock[-len(self.starts) :] - middays + CLOCK_SLOTS // 2
        return slots[None] % CLOCK_SLOTS


def heat_pump_offers(
    pumps: pd.DataFrame,
    readings: HeatPumpReadings,
    delivery: DeliveryDay,
    band_c: float,
    hot_water_kwh: float,
) -> pd.DataFrame:
    """Return a row for each pump, with its thermal model. It is an offer if `reason` is empty.

    `pumps` has `unit_id`, `power_kw`, `cop`, `comfort_min_c` and `comfort_max_c`. A pump that
    states no comfort band gets one of `band_c` around its room's usual course. An offer is a
    cautious one if the model has a `problem`.
    """
    model, periods = fit_thermal(readings), len(delivery.starts)
    slots = delivery.slots(readings.kwh.shape[1] // CLOCK_SLOTS)
    heating_kwh, water_kwh = forecast_kwh(readings, delivery.outside_c, slots, hot_water_kwh)
    usual_kwh = heating_kwh + water_kwh

    # A stated limit is measured from the room's colder or warmer days.
    rooms_c = by_day(gap_filled(readings.room_c))[:, -HABIT_DAYS:]
    courses_c = np.take_along_axis(rooms_c, slots[:, -HABIT_DAYS:], axis=2)
    cold_c, usual_c, warm_c = np.quantile(courses_c, [0.1, 0.5, 0.9], axis=1)
    low_c, high_c = (pumps[[name]].to_numpy(float) for name in ("comfort_min_c", "comfort_max_c"))
    fall_c = np.nan_to_num(cold_c - low_c, nan=band_c / 2) + delivery.slack_c
    rise_c = np.nan_to_num(high_c - warm_c, nan=band_c / 2) + delivery.slack_c
    behind_kwh = most_behind_kwh(model, heating_kwh, fall_c, rise_c)

    # A pump catches up at no more than it has been seen to draw, or than its rating.
    seen_kwh = np.quantile(gap_filled(readings.kwh), 0.995, axis=1)
    full_kwh = np.fmin(seen_kwh, pumps["power_kw"].to_numpy(float) * PERIOD_HOURS)[:, None]
    spare_kwh = (full_kwh - usual_kwh).clip(0)
    behind_kwh = np.minimum(behind_kwh, spare_kwh.sum(axis=1)[:, None] - spare_kwh.cumsum(axis=1))
    behind_kwh = behind_kwh.clip(0)
    behind_kwh[:, -1] = 0
    running_kwh = usual_kwh.cumsum(axis=1)

    is_whole = whole_days(readings.kwh)[:, -HABIT_DAYS:]
    is_heating = np.nansum(by_day(readings.kwh)[:, -HABIT_DAYS:], axis=2) > hot_water_kwh
    has_room = is_fresh(readings.room_c)
    usual_now_c = np.median(rooms_c[:, :, -1], axis=1)
    coldest_c = np.where(np.isnan(low_c[:, 0]), usual_now_c - band_c / 2, low_c[:, 0])
    reasons = {
        f"it has readings for under {MIN_HABIT_DAYS} of the last {HABIT_DAYS} days": (
            is_whole.sum(axis=1) < MIN_HABIT_DAYS
        ),
        "it has no reading for the last hours before the origin": ~is_fresh(readings.kwh),
        "the day's outside temperature is not known": (
            np.isnan(delivery.outside_c[:, -periods:]).mean(axis=1) > 0.2
        ),
        "its comfort_min_c is not below its comfort_max_c": (low_c >= high_c)[:, 0],
        "it states a comfort band, but has no recent room temperature (indoor_c) to keep it by": (
            ~has_room & np.isfinite(np.fmin(low_c, high_c))[:, 0]
        ),
        "its room often leaves its comfort band even when the pump is left alone": (
            (np.minimum(fall_c, rise_c) < 0).any(axis=1)
        ),
        "its room is already colder than its comfort band": (
            has_room & (rooms_c[:, -1, -1] < coldest_c)
        ),
        "it has no heating to move, and its hot water is never moved": (
            heating_kwh.sum(axis=1) < MIN_SHIFT_KWH
        ),
        "its comfort band and its power leave no room to shift": (
            behind_kwh.max(axis=1) < MIN_SHIFT_KWH
        ),
    }
    return model.table(pumps["cop"].to_numpy(float)).assign(
        reason=np.select(list(reasons.values()), list(reasons), ""),
        unit_id=pumps["unit_id"].array,
        asset_class=HEAT_PUMP,
        earliest_start=delivery.starts[0],
        latest_start=delivery.starts[0],
        step_minutes=PERIOD_MINUTES,
        slice_min_kwh=water_kwh.tolist(),
        slice_max_kwh=(usual_kwh + spare_kwh).tolist(),
        slice_state_min_kwh=(running_kwh - behind_kwh).tolist(),
        slice_state_max_kwh=running_kwh.tolist(),
        min_kwh=running_kwh[:, -1],
        max_kwh=running_kwh[:, -1],
        usual_kwh=running_kwh[:, -1],
        probability=((is_whole & is_heating).sum(axis=1) + 1) / (HABIT_DAYS + 2),
        shift_kwh=behind_kwh.max(axis=1),
        slice_usual_kwh=usual_kwh.tolist(),
        slice_usual_c=usual_c.tolist(),
        slice_fall_c=fall_c.tolist(),
    )


def most_behind_kwh(
    model: ThermalModel, heating_kwh: Floats, fall_c: Floats, rise_c: Floats
) -> Floats:
    """Return pump x half hour: how far the running total may be behind as each half hour ends.

    The room then stays within `fall_c` below and `rise_c` above its usual temperature.
    """
    is_fitted = model.problem == ""
    hourly_kwh = np.maximum(PERIODS_PER_HOUR * heating_kwh.mean(axis=1), 1e-9)
    fitted_c = COOLING_MARGIN * (1 - model.decay) * model.c_per_kwh
    c_per_kwh = np.where(is_fitted, fitted_c, CAUTIOUS_C_PER_HOUR / hourly_kwh)[:, None]
    decay = np.where(is_fitted, model.decay, np.exp(-PERIOD_HOURS / min(CREDIBLE_HOURS)))
    delay = PERIODS_PER_HOUR * np.where(is_fitted, LONGEST_DELAY_HOURS, CAUTIOUS_DELAY_HOURS)

    due_kwh = np.pad(heating_kwh.cumsum(axis=1), [(0, 0), (1, 0)])
    since = (np.arange(1, due_kwh.shape[1]) - delay[:, None]).clip(0)
    recent_kwh = due_kwh[:, 1:] - np.take_along_axis(due_kwh, since, axis=1)
    cooling_c = np.minimum(c_per_kwh * recent_kwh, fall_c.clip(0))

    # A cooler room loses less heat, so it is warmer than usual once the pump has caught up.
    share, saved_c = np.ones(len(decay)), np.zeros(len(decay))
    for cooled_c, allowed_c in zip(cooling_c.T, rise_c.clip(0).T, strict=True):
        share = np.minimum(share, allowed_c / np.maximum(saved_c, 1e-9))
        saved_c = decay * saved_c + (1 - decay) * cooled_c
    return np.asarray(share[:, None] * cooling_c / c_per_kwh)
