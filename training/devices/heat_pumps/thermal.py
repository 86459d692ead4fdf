"""The one-room thermal model of section 3.2.3 of Neupane (2017), fitted to each home.

    room' = decay x room + (1 - decay) x (outside + gains_c + c_per_kwh x kWh)

It is fitted to changes over three hours, by which time the pump's heat has reached the room.
Stoves, sun and open windows move the room too, so the regression is a robust one.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Texts
from features.calendar import CLOCK_SLOTS, PERIOD_HOURS, PERIODS_PER_HOUR
from features.gaps import interpolated

FIT_DAYS = 42
MIN_DAYS = 14
FRESH_PERIODS = 3 * PERIODS_PER_HOUR
SPAN_PERIODS, ITERATIONS = 3 * PERIODS_PER_HOUR, 8
GAINS_C = (0, 2, 4, 6, 8)
HALF_LIFE_DAYS, GAINS_HALF_LIFE_DAYS = 21, 7
# A thermostat holds a room so steady that even a constant fits it well. So a model is used only if
# its parameters are also plausible for a building, and the pump's use explains the warming.
MAX_ERROR_C = 0.5
CREDIBLE_HOURS, CREDIBLE_GAINS_C = (10, 150), (-2, 10)
MIN_HEATING_C, MIN_CORRELATION = 1.0, 0.15


@dataclass(frozen=True)
class HeatPumpReadings:
    """Pump x half hour, in blocks of 24 hours. `room_c` is as each half hour ends."""

    kwh: Floats
    room_c: Floats
    outside_c: Floats
    heat_kwh: Floats


@dataclass(frozen=True)
class ThermalModel:
    """A value for each pump. `problem` is empty where the model can be used."""

    time_constant_hours: Floats  # R x C
    c_per_kwh: Floats  # how far a steady kWh in each half hour lifts the room: 2 x R x COP
    gains_c: Floats  # how far people, appliances and the sun do
    error_c: Floats  # the room's mean absolute error over a day, on the median day
    cop: Floats  # NaN without `heat_kwh`
    problem: Texts

    @property
    def decay(self) -> Floats:
        return np.asarray(np.exp(-PERIOD_HOURS / self.time_constant_hours))

    def step(self, room_c: Floats, outside_c: Floats, kwh: Floats | float) -> Floats:
        """Return the room's temperature after a half hour in which the pump uses `kwh`."""
        settles_at_c = outside_c + self.gains_c + self.c_per_kwh * kwh
        return np.asarray(self.decay * room_c + (1 - self.decay) * settles_at_c)

    def table(self, stated_cop: Floats) -> pd.DataFrame:
        """Return a row for each pump. R and C need a COP, since electricity gives only R x C."""
        cop = np.where(np.isfinite(self.cop), self.cop, stated_cop)
        table = pd.DataFrame(vars(self))
        # With no whole day of the room's readings, there was nothing to fit.
        table.loc[np.isnan(self.error_c), ["time_constant_hours", "c_per_kwh", "gains_c"]] = np.nan
        resistance = table["c_per_kwh"] / PERIODS_PER_HOUR / cop
        return table.assign(
            cop=cop,
            resistance_c_per_kw=resistance,
            capacity_kwh_per_c=table["time_constant_hours"] / resistance,
        )


def fit_thermal(readings: HeatPumpReadings) -> ThermalModel:
    """Return each pump's fitted model, with its errors and any reason not to use it."""
    is_known = np.isfinite(readings.kwh + readings.room_c + readings.outside_c)
    kwh, room_c, outside_c = map(gap_filled, (readings.kwh, readings.room_c, readings.outside_c))
    hours, c_per_kwh, gains_c, correlation = _fit(is_known, kwh, room_c, outside_c)
    unscored = np.empty((3, 0))
    model = ThermalModel(hours, np.maximum(c_per_kwh, 1e-9), gains_c, *unscored)
    is_whole = whole_days(np.where(is_known, kwh, np.nan))[:, 1:]
    errors_c = _daily_errors_c(model, kwh, room_c, outside_c)
    days = is_whole.sum(axis=1)
    error_c = pd.DataFrame(np.where(is_whole, errors_c, np.nan)).median(axis=1).to_numpy()
    heating_c = c_per_kwh * kwh[:, -7 * CLOCK_SLOTS :].mean(axis=1)
    problems = {
        "it has no recent room temperature (indoor_c)": ~is_fresh(readings.room_c),
        "no outside temperature is known": np.isnan(readings.outside_c).all(axis=1),
        f"its thermal model needs {MIN_DAYS} recent days of electricity, room and outside "
        "temperature": days < MIN_DAYS,
        "its thermal model does not fit: the pump's use hardly explains the room's warmth": (
            (heating_c < MIN_HEATING_C) | (correlation < MIN_CORRELATION)
        ),
        "its thermal model is not credible: its time constant or its gains are out of range": (
            (hours != hours.clip(*CREDIBLE_HOURS)) | (gains_c != gains_c.clip(*CREDIBLE_GAINS_C))
        ),
        f"its thermal model does not fit: it misses the room by over {MAX_ERROR_C:g} C": (
            error_c > MAX_ERROR_C
        ),
    }
    has_heat = np.isfinite(readings.heat_kwh + readings.kwh)
    heat_kwh, used_kwh = np.where(has_heat, [readings.heat_kwh, kwh], 0).sum(axis=2)
    return replace(
        model,
        error_c=error_c,
        cop=heat_kwh / np.where((used_kwh > 0) & (heat_kwh > 0), used_kwh, np.nan),
        problem=np.select(list(problems.values()), list(problems), "").astype(object),
    )


def _fit(is_known: Bools, kwh: Floats, room_c: Floats, outside_c: Floats) -> tuple[Floats, ...]:
    """Return the time constants, `c_per_kwh`, `gains_c`, and the correlation of use with warming.

    It is iteratively reweighted least squares with Cauchy weights, for all pumps at once.
    """

    def spans(values: Floats | Bools) -> Floats:
        total = np.cumsum(values, axis=1, dtype=float)
        return np.asarray(total[:, SPAN_PERIODS:] - total[:, :-SPAN_PERIODS])[:, ::PERIODS_PER_HOUR]

    rise_c = spans(np.diff(room_c, axis=1))
    heating, colder_c = spans(kwh[:, 1:]), spans(outside_c[:, 1:] - room_c[:, :-1])
    is_whole = spans(is_known[:, 1:] & is_known[:, :-1]) == SPAN_PERIODS
    age_days = PERIODS_PER_HOUR * np.arange(rise_c.shape[1])[::-1] / CLOCK_SLOTS
    recency = is_whole * 0.5 ** (age_days / HALF_LIFE_DAYS)
    fits = []
    # Gains and losses are hard to tell apart in a few weeks, so gains keep to a plausible range.
    for gains_c in GAINS_C:
        terms, weight = np.stack([colder_c + SPAN_PERIODS * gains_c, heating], axis=1), recency
        for _ in range(ITERATIONS):
            gram = (terms * weight[:, None]) @ terms.mT + 1e-9 * np.eye(2)
            fitted = np.linalg.solve(gram, np.matvec(terms, weight * rise_c)[..., None])[..., 0]
            residual_c = np.abs(rise_c - np.vecmat(fitted, terms))
            scale_c = (weight * residual_c).sum(axis=1) / (weight.sum(axis=1) + 1e-9) + 1e-3
            weight = recency / (1 + (residual_c / (2 * scale_c[:, None])) ** 2)
        fits.append(np.column_stack([scale_c, fitted]))
    best = np.argmin([each[:, 0] for each in fits], axis=0)
    _, loss, lift = np.array(fits)[best, np.arange(len(kwh))].T
    loss = np.clip(loss, 1e-6, 0.9)
    # The final gains are those that balance the latest weeks' heat, with outliers counted in full.
    weight = is_whole * 0.5 ** (age_days / GAINS_HALF_LIFE_DAYS)
    unexplained_c = (rise_c - lift[:, None] * heating) / loss[:, None] - colder_c
    balance_c = (weight * unexplained_c).sum(axis=1) / (SPAN_PERIODS * weight.sum(axis=1) + 1e-9)

    def centred(values: Floats) -> Floats:
        mean = (is_whole * values).sum(axis=1) / (is_whole.sum(axis=1) + 1e-9)
        return np.asarray(is_whole * (values - mean[:, None]))

    # tanh limits the influence of a stove.
    used, warming = centred(heating), centred(np.tanh(rise_c - loss[:, None] * colder_c))
    norm = np.sqrt(np.vecdot(used, used) * np.vecdot(warming, warming))
    correlation = np.vecdot(used, warming) / (norm + 1e-9)
    return -PERIOD_HOURS / np.log1p(-loss), lift / loss, balance_c, correlation


def gap_filled(values: Floats) -> Floats:
    """Return the values with gaps interpolated. A row with no values becomes zeros."""
    return np.nan_to_num(interpolated(values))


def _daily_errors_c(model: ThermalModel, kwh: Floats, room_c: Floats, outside_c: Floats) -> Floats:
    """Return pump x day after the first: the mean absolute error from the day's measured start."""
    kwh, room_c, outside_c = (by_day(each).T for each in (kwh, room_c, outside_c))
    modelled_c, errors_c = room_c[-1, :-1], np.zeros(room_c[-1, :-1].shape)
    for slot in range(CLOCK_SLOTS):
        modelled_c = model.step(modelled_c, outside_c[slot, 1:], kwh[slot, 1:])
        errors_c += np.abs(modelled_c - room_c[slot, 1:])
    return np.asarray(errors_c / CLOCK_SLOTS).T


def by_day(values: Floats) -> Floats:
    """Return pump x half hour as pump x day x half hour."""
    return values.reshape(len(values), -1, CLOCK_SLOTS)


def is_fresh(values: Floats) -> Bools:
    """Return which pumps have a value in the last few hours."""
    return np.asarray(np.isfinite(values[:, -FRESH_PERIODS:]).any(axis=1))


def whole_days(values: Floats) -> Bools:
    """Return pump x day: nearly every half hour has a value."""
    return np.asarray(np.isfinite(by_day(values)).mean(axis=2) > 0.9)
