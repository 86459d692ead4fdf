"""The features of the demand trees. Those in kWh are divided by the unit's mean use."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time

import numpy as np

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, HOUR, PERIODS_PER_HOUR, Calendar
from features.clock import to_clock
from features.lags import Lags, ages_in_days, decay_weights
from features.panel import Panel
from features.weather import TEMPERATURE
from training.demand.regression import RegressionFit
from training.demand.terms import DAY_MEAN, MAX_LAG_DAYS, TERMS, RegressionTerms, TermBuilder

MIN_SCALE_KWH = 0.01
EVENING_SLOTS = 6 * PERIODS_PER_HOUR


class TreeFeatures:
    """Builds the features for some days. `variables` names the weather besides temperature."""

    def __init__(
        self, panel: Panel, days: list[date], fit: RegressionFit, variables: Sequence[str]
    ) -> None:
        ages = ages_in_days(days, panel.days)
        is_working = np.array([panel.calendar.is_working(day) for day in days])

        def decay(half_life_days: float) -> Floats:
            return decay_weights(ages, half_life_days, fit.lag_days, MAX_LAG_DAYS)

        self._weather_row, self._pooled = panel.weather_row, fit.pooled.astype(np.float32)
        self._terms = TermBuilder(panel, days, slice(None), fit.lag_days, fit.half_life_days)
        self._last, self._recent, self._usual, self._long = map(decay, (0.3, 2, 14, 60))
        self._day_type = self._long * (is_working[:, None] == panel.is_working)
        self._weekday = self._long * (ages % 7 == 0)

        def weather(name: str) -> list[Floats]:
            """Return the day's values, their change from usual and recent days, and their range."""
            values = panel.weather.get(name, np.full_like(panel.temp_c, np.nan))
            lags = Lags(to_clock(values, panel.days, panel.calendar))
            today = lags.mean((ages == 0).astype(np.float32))
            usual = lags.mean(self._usual)
            if name in variables:  # trees that never saw a blank would read it as zero
                today = np.where(np.isnan(today), usual, today)
            return [
                today,
                today - usual,
                (today - lags.mean(self._recent)).mean(axis=2, keepdims=True),
                # A clear sky widens the range of temperature, which so stands in for sunshine.
                np.ptp(today, axis=2, keepdims=True),
            ]

        self._weather = [each for name in [TEMPERATURE.name, *variables] for each in weather(name)]
        year_angle = np.array([[2 * np.pi * (day.timetuple().tm_yday + 10) / 365] for day in days])
        usual_offset_hours = self._usual @ _utc_offset_hours(panel.days, panel.calendar)
        usual_offset_hours /= np.maximum(self._usual.sum(axis=1, keepdims=True), 1e-9)
        self._calendar = [
            np.arange(CLOCK_SLOTS),
            np.array([[day.weekday()] for day in days]),
            is_working[:, None],
            np.array([[_holidays_near(day, panel.calendar)] for day in days]),
            np.sin(year_angle),
            np.cos(year_angle),
            _utc_offset_hours(days, panel.calendar) - usual_offset_hours,  # a recent clock change
        ]

    def make(self, units: slice) -> tuple[RegressionTerms, Floats, Floats, Floats]:
        """Return a chunk's terms, its pooled regression forecast, its scales and its features.

        The last three are unit x day x slot, unit x day x 1, and feature x unit x day x slot.
        """
        terms = self._terms.make(units)
        kwh, lags, usual = terms.past_kwh, terms.lags, terms.usual_kwh
        pooled_kwh = usual + np.einsum("t,utds->uds", self._pooled, terms.departures_kwh)
        absolute = lags.transformed(np.abs)
        gross = absolute.mean(self._usual).mean(axis=2, keepdims=True)
        scale_kwh = np.fmax(gross, MIN_SCALE_KWH)
        level = Lags(mean_kwh := kwh @ DAY_MEAN)
        # An empty house is flat, whatever its fridge uses; the evening shows if it still is.
        spread = Lags(np.sqrt((kwh - mean_kwh) ** 2 @ DAY_MEAN))
        evening_mean = np.full((EVENING_SLOTS, 1), 1 / EVENING_SLOTS, np.float32)
        evening = Lags(kwh[..., -EVENING_SLOTS:] @ evening_mean)
        roots = absolute.transformed(np.sqrt).mean(self._usual) ** 2
        in_kwh = [
            pooled_kwh,
            pooled_kwh - usual,
            *(terms.departures_kwh[:, index] for index in range(len(TERMS))),
            lags.mean(self._last),
            lags.mean(self._day_type) - pooled_kwh,
            lags.mean(self._weekday) - pooled_kwh,
            lags.mean(self._long) - usual,
            np.roll(pooled_kwh, 1, axis=2) - pooled_kwh,
            np.roll(pooled_kwh, -1, axis=2) - pooled_kwh,
            np.abs(usual) - roots,
            np.sqrt(np.maximum(lags.transformed(np.square).mean(self._usual) - usual**2, 0)),
            level.mean(self._recent),
            level.mean(self._long),
            spread.mean(self._last),
            spread.mean(self._last) - spread.mean(self._usual),
            evening.mean(self._last) - evening.mean(self._usual),
        ]
        columns = [
            *(values / scale_kwh for values in in_kwh),
            *(values[self._weather_row[units]] for values in self._weather),
            *self._calendar,
        ]
        table = np.empty((len(columns), *usual.shape), np.float32)
        for index, values in enumerate(columns):
            table[index] = values
        return terms, pooled_kwh, scale_kwh, table


def _holidays_near(day: date, calendar: Calendar) -> int:
    return sum(calendar.is_holiday(day + offset * DAY) for offset in range(-3, 4))


def _utc_offset_hours(days: list[date], calendar: Calendar) -> Floats:
    """Return how far the clock is ahead of UTC as each day ends, as day x 1."""
    ends = [day + DAY for day in days]
    return np.array([[(datetime.combine(e, time(), UTC) - calendar.at(e)) / HOUR] for e in ends])
