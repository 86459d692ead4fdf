"""When a car that has just plugged in will leave, and how long it must charge.

Both are histograms of the car's own earlier sessions. A session weighs more if it is recent, and if
it began at a similar time on the same type of day. Each histogram has a column for every period of
a plan, and one for all later periods.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, PERIOD_HOURS, Calendar
from features.devices.cycles import in_hours

PLAN_PERIODS = CLOCK_SLOTS
HISTORY_DAYS, HALF_LIFE_DAYS = 365, 120
SIMILAR_HOURS = 1
OTHER_DAY_TYPE_WEIGHT = 0.5
# A longer stay predicts the time of day of a departure, and a shorter one predicts its duration.
LONG_STAY_HOURS = 6
PRIOR_SESSIONS = 0.3  # spread over all stays, so that a few sessions prove little
MIN_SESSIONS = 3


@dataclass(frozen=True)
class SessionForecast:
    """Probabilities, as plug-in x period, of leaving in a period and of needing so many periods."""

    leaves: Floats
    needs: Floats
    period_kwh: Floats  # what the charger gives in a period; NaN if neither stated nor seen


def forecast_sessions(
    plug_ins: pd.DataFrame,
    history: pd.DataFrame,
    calendar: Calendar,
    power_kw: float,
    ready_by_hour: float,
) -> SessionForecast:
    """Return forecasts of one car's plug-ins, each from the sessions that had ended before it.

    `history` has `start`, `end` and `kwh`. `plug_ins` has `start`, and any `leaves_at` and `kwh`
    that the driver has stated, which are trusted. A standing `ready_by_hour` only cuts a forecast
    stay short. Periods count from the first that begins at or after `start`.
    """
    now, past = _times(plug_ins["start"], calendar), _times(history["start"], calendar)
    stay_hours = in_hours(history["end"] - history["start"]).to_numpy()
    kwh = history["kwh"].to_numpy()
    age_hours = now["hour"][:, None] - past["hour"]
    is_known = (age_hours >= stay_hours) & (age_hours < 24 * HISTORY_DAYS)
    weight = is_known * 0.5 ** (age_hours.clip(0) / 24 / HALF_LIFE_DAYS)

    later_hours = (past["clock"] - now["clock"][:, None] + 12) % 24 - 12
    other_days = sum(past[day] != now[day][:, None] for day in ("works_today", "works_tomorrow"))
    kernel = np.exp(-((later_hours / SIMILAR_HOURS) ** 2) / 2) * OTHER_DAY_TYPE_WEIGHT**other_days
    lead_hours = -now["hour"][:, None] % PERIOD_HOURS
    # When the clocks go forward, the morning comes an hour sooner.
    lost_hours = ((now["next_clock"] - now["clock"] + 12) % 24 - 12).clip(0)
    later_hours -= lost_hours[:, None]
    stays = stay_hours + later_hours * (stay_hours > LONG_STAY_HOURS) - lead_hours
    leaves = _histogram(stays / PERIOD_HOURS, weight * kernel, PRIOR_SESSIONS)
    ready_hours = (ready_by_hour - now["clock"]) % 24 - lost_hours
    stated_hours = in_hours(plug_ins["leaves_at"] - plug_ins["start"]).to_numpy()
    ready, stated = (np.array([ready_hours, stated_hours]) - lead_hours.T) / PERIOD_HOURS + 1e-6
    leaves = _between(leaves, stated, np.where(np.isnan(stated), ready, stated))

    # Without a rating, the highest mean power of any session is a floor on the charger's.
    seen_kw = (is_known * kwh / stay_hours.clip(PERIOD_HOURS)).max(axis=1, initial=0)
    seen_kw[seen_kw == 0] = np.nan
    period_kwh = PERIOD_HOURS * np.where(power_kw > 0, power_kw, seen_kw)
    needs = _histogram(np.ceil(kwh / period_kwh[:, None]), weight, prior=1e-9)
    needs[is_known.sum(axis=1) < MIN_SESSIONS] = np.eye(PLAN_PERIODS + 1)[-1]
    stated = np.ceil(plug_ins["kwh"].to_numpy(float) / period_kwh)
    return SessionForecast(leaves, _between(needs, stated, stated), period_kwh)


def _times(instants: pd.Series, calendar: Calendar) -> dict[str, Floats]:
    """Return each instant's hours since 1970, local hour then and a day on, and types of day."""
    local, later = (each.dt.tz_convert(calendar.timezone).dt for each in (instants, instants + DAY))
    return {
        "hour": in_hours(instants - pd.Timestamp(0, tz="UTC")).to_numpy(),
        "clock": (local.hour + local.minute / 60).to_numpy(),
        "next_clock": (later.hour + later.minute / 60).to_numpy(),
        "works_today": np.array([calendar.is_working(day) for day in local.date]),
        "works_tomorrow": np.array([calendar.is_working(day + DAY) for day in local.date]),
    }


def _histogram(periods: Floats, weight: Floats, prior: float) -> Floats:
    """Return each row's weighted chance of each whole number of periods, smoothed a little."""
    counts = np.full((len(weight), PLAN_PERIODS + 1), prior / (PLAN_PERIODS + 1))
    column = np.nan_to_num(periods).clip(0, PLAN_PERIODS).astype(int)
    np.add.at(counts, (np.arange(len(weight))[:, None], column), weight)
    return np.asarray(gaussian_filter1d(counts, 1) / counts.sum(axis=1, keepdims=True))


def _between(chances: Floats, least: Floats, most: Floats) -> Floats:
    """Return the chances with those outside each row's bounds moved onto them. NaN is no bound."""
    least, most = (np.floor(each).clip(0, PLAN_PERIODS)[:, None] for each in (least, most))
    periods = np.arange(PLAN_PERIODS + 1)
    cumulative = np.select([periods >= most, periods < least], [1, 0], chances.cumsum(axis=1))
    return np.diff(cumulative, prepend=0)
