"""A place's day, some days ahead, from the like days before it."""

from datetime import date
from functools import partial

import numpy as np

from features.arrays import Floats
from features.calendar import DAY, Calendar, days_between
from features.clock import to_clock
from features.groups import GroupHistory

HALF_LIFE_DAYS = 4
# The weight of a day of the same weekday, and of the other type, beside one of the same type.
SAME_WEEKDAY, OTHER_TYPE = 3.0, 0.001
# Forecasts from so few days are worse than any that is used, so their errors are left out.
WARM_UP_DAYS = 3
MAX_GROWTH = 2.0
WEATHER_HALF_LIFE_DAYS = 28
# The weather is taken to have had no effect on one more day, which was this far from the usual
# in degrees Celsius, and on another in W/m2. That keeps a few days from showing a large one.
PRIOR_WEATHER = np.array([8.0, 80.0])


def for_each_home(kwh: Floats, history: GroupHistory) -> Floats:
    """Return totals of the history's homes as their mean, by place x day x clock slot.

    A day is NaN if it covers under half the homes of both an earlier and a later day: the few
    meters that got through an outage do not stand for the rest.
    """
    homes, most = history.homes, np.maximum.accumulate
    around = np.minimum(most(homes, axis=1), most(homes[:, ::-1], axis=1)[:, ::-1])
    homes = np.where(2 * homes < around, np.nan, np.fmax(homes, 1))
    return to_clock(kwh / homes[..., None], history.days, history.calendar)


def forecast_ahead(
    kwh: Floats, first: date, calendar: Calendar, lead_days: int
) -> tuple[Floats, Floats]:
    """Return the day `lead_days` after the last of `kwh`, and the errors of past such forecasts.

    `kwh` is place x day x clock slot from `first`, and may have gaps. The forecast (place x slot)
    is a weighted mean of earlier days, in which recent and like days count most. The errors, value
    less forecast, are place x past origin x slot, scaled from that season's demand to today's.
    No forecast uses the weather, so the errors hold all that it did.
    """
    weights = _weights(kwh.shape[1], first, calendar, lead_days)
    with np.errstate(invalid="ignore"):
        forecasts = weights @ np.nan_to_num(kwh) / (weights @ np.isfinite(kwh))
    level = np.abs(np.nan_to_num(forecasts)).mean(axis=2, keepdims=True) + 1e-9
    growth = (level[:, -1:] / level).clip(1 / MAX_GROWTH, MAX_GROWTH)
    errors = (kwh[:, lead_days:] - forecasts[:, :-lead_days]) * growth[:, :-lead_days]
    return forecasts[:, -1], errors[:, WARM_UP_DAYS:]


def demand_ahead(
    baseline_kwh: Floats,
    residual_kwh: Floats,
    first: date,
    calendar: Calendar,
    lead_days: int,
    lag_days: int,
) -> Floats:
    """Return each day's demand as forecast `lead_days` before its day-ahead baseline was.

    The arrays are row x day x clock slot from `first`, and the result runs `lead_days` further. It
    is the mean of `forecast_ahead`, over readings where they were known and else over baselines.
    """
    if not lead_days:
        return baseline_kwh
    weights = _weights(baseline_kwh.shape[1], first, calendar, lead_days)
    kwh = weights @ np.nan_to_num(baseline_kwh)
    kwh += np.tril(weights, -lag_days) @ np.nan_to_num(residual_kwh)
    with np.errstate(invalid="ignore"):
        kwh /= weights @ np.isfinite(baseline_kwh)
    return np.pad(kwh, [(0, 0), (lead_days, 0), (0, 0)], constant_values=np.nan)


def weather_effect(errors_kwh: Floats, unusual: Floats, delay_days: int) -> Floats:
    """Return what the weather adds to each day's forecast, as row x day x clock slot.

    It is a ridge regression of the errors that are at least `delay_days` older, in that shape, on
    how `unusual` their days were forecast to be (row x day x variable). So a forecast of the
    weather counts only as far as earlier ones at that horizon have told.
    """
    days, x = np.arange(errors_kwh.shape[1]), np.nan_to_num(unusual) / PRIOR_WEATHER
    weights = np.tril(0.5 ** ((days[:, None] - days) / WEATHER_HALF_LIFE_DAYS), -delay_days)
    sums = partial(np.einsum, optimize=True)
    xx = sums("td,rds,rdi,rdj->rtsij", weights, np.isfinite(errors_kwh), x, x)
    xy = sums("td,rds,rdi->rtsi", weights, np.nan_to_num(errors_kwh), x)
    slopes = np.linalg.solve(xx + np.eye(x.shape[2]), xy[..., None])[..., 0]
    return np.asarray(sums("rtsi,rti->rts", slopes, x))


def _weights(count: int, first: date, calendar: Calendar, lead_days: int) -> Floats:
    """Return origin x earlier day, for `count` days from `first`."""
    origins = np.arange(count)
    days = days_between(first, first + (count + lead_days - 1) * DAY)
    is_working = np.array([calendar.is_working(day) for day in days])
    age = origins[:, None] - origins
    likeness = np.where((age + lead_days) % 7 == 0, SAME_WEEKDAY, 1)
    likeness[is_working[lead_days:, None] != is_working[:-lead_days]] = OTHER_TYPE
    return np.tril(likeness * 0.5 ** (age / HALF_LIFE_DAYS))
