"""One room, one wall: the model of section 3.2.3 of Neupane's thesis, fitted to each home.

    room' = keep x room + (1 - keep) x (outside + gains_c + c_per_kwh x kWh)

The fit is on changes over three hours, by which time the pump's heat has reached the room. Stoves,
sun and open windows move the room too, so stretches that the model cannot explain count for little.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Texts
from features.calendar import CLOCK_SLOTS
from features.gaps import interpolated

FIT_DAYS = 42
MIN_DAYS = 14
SPAN_STEPS, ROUNDS = 6, 8
GAINS_C = (0, 2, 4, 6, 8)
TIME_CONSTANT_HOURS = 3, 500
HALF_LIFE_DAYS, GAINS_HALF_LIFE_DAYS = 21, 7
# A model is trusted with a room if it follows it this closely for a day, and the pump matters.
MAX_ERROR_C = 1.0
MIN_HEATING_C, MIN_CORRELATION = 1.0, 0.15


@dataclass(frozen=True)
class HeatPumpReadings:
    """Pump x half hour, in whole days of 48. `room_c` is as each half hour ends."""

    kwh: Floats
    room_c: Floats
    outside_c: Floats
    heat_kwh: Floats

    def last(self, days: int) -> "HeatPumpReadings":
        return HeatPumpReadings(
            *(values[:, -days * CLOCK_SLOTS :] for values in vars(self).values())
        )


@dataclass(frozen=True)
class ThermalModel:
    """A value for each pump. `problem` is empty where the model fits."""

    time_constant_hours: Floats  # R x C
    c_per_kwh: Floats  # how far a steady kWh in each half hour lifts the room: 2 x R x COP
    gains_c: Floats  # how far people, appliances and the sun do
    error_c: Floats  # the median miss of the room, over a day from its measured start
    held_share: Floats  # of recent days, those that it followed within MOST_ERROR_C
    cop: Floats  # NaN without `heat_kwh`
    problem: Texts

    @property
    def keep(self) -> Floats:
        return np.asarray(np.exp(-0.5 / self.time_constant_hours))

    def step(self, room_c: Floats, outside_c: Floats, kwh: Floats | float) -> Floats:
        settles_at_c = outside_c + self.gains_c + self.c_per_kwh * kwh
        return np.asarray(self.keep * room_c + (1 - self.keep) * settles_at_c)

    def kwh_to_reach(self, target_c: Floats, room_c: Floats, outside_c: Floats) -> Floats:
        shortfall_c = target_c - self.step(room_c, outside_c, 0.0)
        return np.asarray(shortfall_c / ((1 - self.keep) * self.c_per_kwh))

    def table(self, stated_cop: Floats) -> pd.DataFrame:
        """Electricity alone gives R x C and COP / C. With a COP, R and C come apart."""
        cop = np.where(np.isfinite(self.cop), self.cop, stated_cop)
        resistance = self.c_per_kwh / 2 / cop
        return pd.DataFrame(vars(self)).assign(
            cop=cop,
            resistance_c_per_kw=resistance,
            capacity_kwh_per_c=self.time_constant_hours / resistance,
        )


def fit_thermal(series: HeatPumpReadings) -> ThermalModel:
    is_known = np.isfinite(series.kwh + series.room_c + series.outside_c)
    kwh, room_c, outside_c = map(bridged, (series.kwh, series.room_c, series.outside_c))
    hours, c_per_kwh, gains_c, correlation = _fit(is_known, kwh, room_c, outside_c)
    nothing = np.zeros(len(kwh))
    model = ThermalModel(
        hours, np.maximum(c_per_kwh, 1e-9), gains_c, nothing, nothing, nothing, np.empty(0, object)
    )
    is_whole = _by_day(is_known).mean(axis=2)[:, 1:] > 0.9
    errors_c = _daily_errors_c(model, kwh, room_c, outside_c)
    days = is_whole.sum(axis=1)
    error_c = pd.DataFrame(np.where(is_whole, errors_c, np.nan)).median(axis=1).to_numpy()
    heating_c = c_per_kwh * kwh[:, -7 * CLOCK_SLOTS :].mean(axis=1)
    problems = {
        "it reports no room temperature (indoor_c)": np.isnan(series.room_c).all(axis=1),
        "no outside temperature is known": np.isnan(series.outside_c).all(axis=1),
        f"its thermal model needs {MIN_DAYS} recent days of electricity, room and outside "
        "temperature": days < MIN_DAYS,
        "its thermal model does not fit: the pump's use hardly explains the room's warmth": (
            (heating_c < MIN_HEATING_C)
            | (correlation < MIN_CORRELATION)
            | (hours != np.clip(hours, *TIME_CONSTANT_HOURS))
        ),
        f"its thermal model does not fit: it misses the room by over {MAX_ERROR_C:g} C": (
            error_c > MAX_ERROR_C
        ),
    }
    has_heat = np.isfinite(series.heat_kwh + series.kwh)
    heat_kwh, used_kwh = (
        np.where(has_heat, each, 0).sum(axis=1) for each in (series.heat_kwh, kwh)
    )
    return ThermalModel(
        hours,
        model.c_per_kwh,
        gains_c,
        error_c,
        held_share=((is_whole & (errors_c <= MAX_ERROR_C)).sum(axis=1) + 1) / (days + 2),
        cop=heat_kwh / np.where((used_kwh > 0) & (heat_kwh > 0), used_kwh, np.nan),
        problem=np.select(list(problems.values()), list(problems), "").astype(object),
    )


def _fit(is_known: Bools, kwh: Floats, room_c: Floats, outside_c: Floats) -> tuple[Floats, ...]:
    """The time constants, `c_per_kwh`, `gains_c`, and the correlation of use with warming."""

    def spans(values: Floats | Bools) -> Floats:
        total = np.cumsum(values, axis=1, dtype=float)
        return np.asarray(total[:, SPAN_STEPS:] - total[:, :-SPAN_STEPS])[:, ::2]

    rise_c = spans(np.diff(room_c, axis=1))
    heating, colder_c = spans(kwh[:, 1:]), spans(outside_c[:, 1:] - room_c[:, :-1])
    is_whole = spans(is_known[:, 1:] & is_known[:, :-1]) == SPAN_STEPS
    age_days = 2 * np.arange(rise_c.shape[1])[::-1] / CLOCK_SLOTS
    recency = is_whole * 0.5 ** (age_days / HALF_LIFE_DAYS)
    tried = []
    # Gains and losses are hard to tell apart in a few weeks, so gains keep to a plausible range.
    for gains_c in GAINS_C:
        terms, weight = np.stack([colder_c + SPAN_STEPS * gains_c, heating], axis=1), recency
        for _ in range(ROUNDS):
            gram = (terms * weight[:, None]) @ terms.mT + 1e-9 * np.eye(2)
            fitted = np.linalg.solve(gram, np.matvec(terms, weight * rise_c)[..., None])[..., 0]
            miss_c = np.abs(rise_c - np.vecmat(fitted, terms))
            usual_c = (weight * miss_c).sum(axis=1) / (weight.sum(axis=1) + 1e-9) + 1e-3
            weight = recency / (1 + (miss_c / (2 * usual_c[:, None])) ** 2)
        tried.append(np.column_stack([usual_c, fitted]))
    best = np.argmin([each[:, 0] for each in tried], axis=0)
    _, loss, lift = np.array(tried)[best, np.arange(len(kwh))].T
    loss = np.clip(loss, 1e-6, 0.9)
    # Those other sources do heat the home, so the gains that are kept balance its latest weeks.
    weight = is_whole * 0.5 ** (age_days / GAINS_HALF_LIFE_DAYS)
    unexplained_c = (rise_c - lift[:, None] * heating) / loss[:, None] - colder_c
    balance_c = (weight * unexplained_c).sum(axis=1) / (SPAN_STEPS * weight.sum(axis=1) + 1e-9)
    used, warming = (
        is_whole
        * (
            each
            - (is_whole * each).sum(axis=1, keepdims=True)
            / (is_whole.sum(axis=1, keepdims=True) + 1e-9)
        )
        for each in (heating, np.tanh(rise_c - loss[:, None] * colder_c))  # tanh tames a stove
    )
    correlation = np.vecdot(used, warming) / (
        np.sqrt(np.vecdot(used, used) * np.vecdot(warming, warming)) + 1e-9
    )
    return -0.5 / np.log1p(-loss), lift / loss, balance_c, correlation


def bridged(values: Floats) -> Floats:
    """Gaps filled by straight lines, so that the model can run through them."""
    return np.nan_to_num(interpolated(values))


def _daily_errors_c(model: ThermalModel, kwh: Floats, room_c: Floats, outside_c: Floats) -> Floats:
    """Pump x day after the first: the mean miss of a day's run from its measured start."""
    kwh, room_c, outside_c = (_by_day(each).T for each in (kwh, room_c, outside_c))
    modelled_c, misses = room_c[-1, :-1], np.zeros(room_c[-1, :-1].shape)
    for slot in range(CLOCK_SLOTS):
        modelled_c = model.step(modelled_c, outside_c[slot, 1:], kwh[slot, 1:])
        misses += np.abs(modelled_c - room_c[slot, 1:])
    return np.asarray(misses / CLOCK_SLOTS).T


def _by_day(values: Floats) -> Floats:
    return values.reshape(len(values), -1, CLOCK_SLOTS)
