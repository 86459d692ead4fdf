"""The regression's terms: named departures, in kWh, from a unit's usual day.

The usual day is the exponentially weighted mean of the unit's earlier days without an event.
Every term is a difference from it, so a term that cannot be computed is zero.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, PERIOD_HOURS
from features.lags import Lags, ages_in_days, clean_kwh, decay_weights, zero_blanks
from features.panel import Panel, count_periods
from features.weather import TEMPERATURE
from training.demand.sunshine import Sky, Sunshine

# Settlement, stored trees and users' own models rest on these, so a new term goes after them.
FIRST_TERMS = (
    "latest_days",
    "latest_level",
    "past_week",
    "day_type",
    "weekday",
    "nearby_half_hours",
    "day_off_morning",
    "day_off_midday",
    "temperature",
    "temperature_flat",
    "cold_day_before",
    "hot_day",
)
TERMS = (*FIRST_TERMS, "sun", "past_clear_sky", "darkness", "own_temperature")
MAX_LAG_DAYS = 60
# Few enough unit-days at a time that their terms stay in the processor's cache.
CHUNK_UNIT_DAYS = 6000
CHUNK_UNITS = 128
HEATING_BELOW_C = 15.5
COOLING_ABOVE_C = 18.0
# Temperature terms count in steps of this size, which puts them on the scale of the others.
STEP_C = 10
STEP_SD = 4  # likewise for any other variable, in its standard deviations
MAX_STEPS = 2  # a first snowfall, or a wrong value, is not followed further from usual than this
# A unit's own slope on temperature is halved if that has varied by no more than this.
STEADY_C = 1.4
# The mean temperature of a smaller part of a day would be biased.
MIN_KNOWN_SLOTS = CLOCK_SLOTS * 5 // 6

# A day's readings, times each of these, give its mean, its shape smoothed over about an
# hour either side, and how far each half hour lies below its two neighbours.
_IDENTITY = np.eye(CLOCK_SLOTS, dtype=np.float32)
DAY_MEAN = _IDENTITY.mean(axis=1, keepdims=True)
SMOOTH = gaussian_filter1d(_IDENTITY, sigma=2, mode="wrap")
_NEARBY = (np.roll(_IDENTITY, 1, axis=1) + np.roll(_IDENTITY, -1, axis=1)) / 2 - _IDENTITY


@dataclass(frozen=True)
class RegressionTerms:
    """The usual day and the terms of some units, on some delivery days."""

    usual_kwh: Floats  # unit x day x slot, NaN where there is no history
    departures_kwh: Floats  # unit x term x day x slot
    has_exported: Bools  # unit x day, on any day that the lags cover
    lags: Lags  # of the readings as `clean_kwh` gives them, at the slots
    sunshine: Sunshine
    reach: list[Floats]  # variable x unit: its most steps from usual, up to `MAX_STEPS`


def term_names(variables: Iterable[str]) -> list[str]:
    """Return the names of the terms, given the weather variables besides temperature."""
    return [*TERMS, *(f"{name}_less_usual" for name in variables)]


def chunk_units(days: list[date]) -> int:
    """Return how many units' terms to make at a time."""
    return min(CHUNK_UNIT_DAYS // max(len(days), 1) + 1, CHUNK_UNITS)


def weather_steps(panel: Panel) -> dict[str, float]:
    """Return the step of each variable, besides temperature, that varies over the panel's days."""
    known = {name: values[np.isfinite(values)] for name, values in sorted(panel.weather.items())}
    return {
        name: STEP_SD * float(values.std())
        for name, values in known.items()
        if name != TEMPERATURE.name and values.size and np.ptp(values)
    }


class TermBuilder:
    """Builds the terms for some days and clock slots. The lag weights serve all units.

    Each variable in `steps`, which `weather_steps` gives, adds a term. Terms after
    `FIRST_TERMS` are zero if they are `unused`.
    """

    def __init__(
        self,
        panel: Panel,
        days: list[date],
        slots: slice,
        lag_days: int,
        half_life_days: float,
        steps: Mapping[str, float],
        unused: Container[str] = (),
    ) -> None:
        ages = ages_in_days(days, panel.days)
        is_working = np.array([panel.calendar.is_working(day) for day in days], bool)

        def decay(half_life_days: float) -> Floats:
            return decay_weights(ages, half_life_days, lag_days, MAX_LAG_DAYS)

        self._panel, self._slots, self._unused = panel, slots, unused
        self._usual = decay(half_life_days)
        self._last_day, self._latest_days, self._past_week = map(decay, (0.7, 1.5, 4))
        self._day_type = self._usual * (is_working[:, None] == panel.is_working)
        self._long = decay(2 * half_life_days)
        self._weekday = self._long * panel.is_same_weekday(ages)
        self._is_day_off = ~is_working[:, None]
        self._was_day_off = Lags((~panel.is_working)[None, :, None].astype(np.float32))
        self._sky = Sky(panel, days)
        temperatures = _temperatures(panel, slots)
        self._two_days = temperatures[-1]
        others = (panel.by_clock(name)[..., slots] / step for name, step in steps.items())
        self._past_weather = [Lags(values) for values in (*temperatures, *others)]
        # A blank day's terms are zero, as a usual day's are.
        self._weather = [
            past.mean(self._sky.today) * (np.nan if panel.is_as_usual(name) else 1)
            for name, past in zip(
                [*[TEMPERATURE.name] * len(temperatures), *steps], self._past_weather, strict=True
            )
        ]

    @cached_property
    def darker(self) -> Floats:
        return self._sky.darker(self._usual)[..., self._slots]

    def make(self, units: slice) -> RegressionTerms:
        """Return the terms of a chunk of the panel's units."""
        panel, slots = self._panel.select(units), self._slots
        kwh = clean_kwh(panel)
        lags = Lags(kwh[..., slots])
        usual = lags.mean(self._usual)
        # A product is blank if any half hour is, so these four draw on whole days alone.
        level_kwh = kwh @ DAY_MEAN
        level, gross = Lags(level_kwh), Lags(np.abs(kwh) @ DAY_MEAN)
        smooth, nearby = Lags(kwh @ SMOOTH[:, slots]), Lags(kwh @ _NEARBY[:, slots])
        usual_smooth, size = smooth.mean(self._usual), np.abs(usual)
        is_read = count_periods(np.isnan(kwh)) < CLOCK_SLOTS
        sun = Sunshine(self._sky, kwh, panel.weather_row, slots, self._usual, self._long)

        def usual_mean(covariate: Lags, rows: Ints) -> Floats:
            """Return the covariate's mean over the days behind each unit's usual day."""
            return covariate.mean_as_seen(self._usual, rows, is_read)

        usual_day_off = usual_mean(self._was_day_off, np.zeros(len(kwh), int))
        day_off = (self._is_day_off - usual_day_off) * size
        usual_gross = gross.mean(self._usual)
        warmer, cold_day_before, hot_day, milder, *others = (
            now[panel.weather_row] - usual_mean(past, panel.weather_row)
            for now, past in zip(self._weather, self._past_weather, strict=True)
        )
        # The sun of earlier days is taken out of their lags, or a cloud would pass for a habit.
        level_by_sun = sun.past(self._last_day).mean(axis=2, keepdims=True)
        two_days = self._two_days[panel.weather_row] + 0 * level_kwh
        terms = {
            "latest_days": lags.mean(self._latest_days) - usual - sun.past(self._latest_days),
            "latest_level": level.mean(self._last_day) - level.mean(self._usual) - level_by_sun,
            "past_week": smooth.mean(self._past_week) - usual_smooth - sun.past(self._past_week),
            "day_type": lags.mean(self._day_type) - usual - sun.past(self._day_type),
            "weekday": smooth.mean(self._weekday) - usual_smooth - sun.past(self._weekday),
            "nearby_half_hours": nearby.mean(self._usual),
            "day_off_morning": day_off * _bell(hour=7, spread_hours=1)[slots],
            "day_off_midday": day_off * _bell(hour=12, spread_hours=2.5)[slots],
            "temperature": warmer * size,
            "temperature_flat": warmer * usual_gross,
            "cold_day_before": cold_day_before * size,
            "hot_day": hot_day * size,
        }
        # These are slow, and settlement does not use them.
        later: dict[str, Callable[[], Floats]] = {
            "sun": lambda: 0 * usual if "sun" in panel.as_usual else sun.today(),
            # The terms of recent days hold some of the season's change, which `sun` counts again.
            "past_clear_sky": lambda: sun.past_clear_sky(self._past_week),
            "darkness": lambda: self.darker * size,
            "own_temperature": lambda: milder * _slope(smooth, two_days, self._long),
        }
        terms |= {name: term() for name, term in later.items() if name not in self._unused}
        others = [each.clip(-MAX_STEPS, MAX_STEPS) for each in others]
        columns = [
            *(terms.get(name, 0) for name in TERMS),
            *(each * usual_gross for each in others),
        ]
        # Days run fastest in memory, as they do in the lags.
        departures = np.empty((len(kwh), len(columns), *usual.mT.shape[1:]), np.float32).mT
        for index, values in enumerate(columns):
            departures[:, index] = values
        reach = [np.fmax.reduce(np.abs(each), axis=(1, 2), initial=0) for each in others]
        return RegressionTerms(usual, zero_blanks(departures), sun.has_exported, lags, sun, reach)


def _slope(kwh: Lags, temperature: Floats, weights: Floats) -> Floats:
    """Return the kWh that each step of temperature has added, as unit x target day x slot.

    `temperature` is unit x source day x 1, and blank on the days that `kwh` is.
    """
    warmth, ones = Lags(temperature), Lags(1 + 0 * temperature)
    mean, square, mean_kwh, product = (
        each.mean(weights)
        for each in (warmth, warmth.times(warmth), kwh.times(ones), kwh.times(warmth))
    )
    return (product - mean * mean_kwh) / (square - mean**2 + (STEADY_C / STEP_C) ** 2)


def _temperatures(panel: Panel, slots: slice) -> list[Floats]:
    """Return temperature, the day before's heating degrees, cooling degrees and two days' mean.

    Each is by location, in steps.
    """
    temp_c = panel.by_clock(TEMPERATURE.name)
    known = np.isfinite(temp_c).sum(axis=2, keepdims=True, dtype=np.float32)
    known[known < MIN_KNOWN_SLOTS] = np.nan
    mean_c = np.nansum(temp_c, axis=2, keepdims=True) / known
    day_before_c = np.full_like(mean_c, np.nan)
    day_before_c[:, 1:] = mean_c[:, :-1]
    heating_c = np.maximum(HEATING_BELOW_C - day_before_c, 0)
    cooling_c = np.maximum(mean_c - COOLING_ABOVE_C, 0)
    all_c = temp_c[..., slots], heating_c, cooling_c, (mean_c + day_before_c) / 2
    return [each.astype(np.float32) / STEP_C for each in all_c]


def _bell(hour: float, spread_hours: float) -> Floats:
    """Return a Gaussian curve over the clock slots, which is 1 at `hour`."""
    hours = np.arange(CLOCK_SLOTS, dtype=np.float32) * PERIOD_HOURS
    # Rounded, because arithmetic on the vanishing numbers in its tails is very slow.
    return np.asarray(np.exp(-0.5 * ((hours - hour) / spread_hours) ** 2).round(3))
