"""What the trees see of a unit's half hour, mostly in shares of the unit's size."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time

import numpy as np

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, Calendar
from features.clock import to_clock
from features.lags import Lags, ages_in_days, decay_weights
from features.panel import Panel
from features.weather import TEMPERATURE
from training.demand.terms import DAY_MEAN, MAX_LAG_DAYS, TERMS, RegressionTerms

MIN_SIZE_KWH = 0.01


class TreeFeatures:
    """The trees' features for some days. `variables` names the weather besides temperature."""

    def __init__(
        self, panel: Panel, days: list[date], lag_days: int, variables: Sequence[str]
    ) -> None:
        ages = ages_in_days(days, panel.days)
        is_working = np.array([panel.calendar.is_working(day) for day in days])

        def fading(half_life_days: float) -> Floats:
            return decay_weights(ages, half_life_days, lag_days, MAX_LAG_DAYS)

        self._panel = panel
        self._last, self._lately, self._usual, self._long = map(fading, (0.3, 2, 14, 60))
        self._like = self._long * (is_working[:, None] == panel.is_working)
        self._weekday = self._long * (ages % 7 == 0)

        def weather(name: str) -> list[Floats]:
            """The day's values, how they differ from the usual and the latest, and their range."""
            values = panel.weather.get(name, np.full_like(panel.temp_c, np.nan))
            lags = Lags(to_clock(values, panel.days, panel.calendar))
            today = lags.mean((ages == 0).astype(np.float32))
            return [
                today,
                today - lags.mean(self._usual),
                (today - lags.mean(self._lately)).mean(axis=2, keepdims=True),
                # A clear sky widens the range of temperature, which so stands in for sunshine.
                np.ptp(today, axis=2, keepdims=True),
            ]

        self._weather = [each for name in [TEMPERATURE.name, *variables] for each in weather(name)]
        self._calendar = [
            np.arange(CLOCK_SLOTS),
            np.array([[day.weekday()] for day in days]),
            is_working[:, None],
            np.array([[_holidays_near(day, panel.calendar)] for day in days]),
            # Whether the days are drawing in, and whether the usual day was on the other clock.
            np.array([[np.sin(2 * np.pi * (day.timetuple().tm_yday + 10) / 365)] for day in days]),
            np.array([[np.cos(2 * np.pi * (day.timetuple().tm_yday + 10) / 365)] for day in days]),
            _utc_offsets(days, panel.calendar)
            - self._usual
            @ _utc_offsets(panel.days, panel.calendar)
            / np.maximum(self._usual.sum(axis=1, keepdims=True), 1e-9),
        ]

    def make(
        self, units: slice, terms: RegressionTerms, start_kwh: Floats
    ) -> tuple[Floats, Floats]:
        """Sizes (unit x day x 1), and inputs (input x unit x day x slot)."""
        kwh, weather_row = terms.past_kwh, self._panel.weather_row[units]
        lags, usual = terms.lags, terms.usual_kwh
        absolute = lags.of(np.abs)
        gross = absolute.mean(self._usual).mean(axis=2, keepdims=True)
        size_kwh = np.fmax(gross, MIN_SIZE_KWH)
        level = Lags(mean_kwh := kwh @ DAY_MEAN)
        # An empty house is flat, whatever its fridge uses; the last hours say if it still is.
        swing = Lags(np.sqrt((kwh - mean_kwh) ** 2 @ DAY_MEAN))
        evening = Lags(kwh[..., -12:] @ np.full((12, 1), 1 / 12, np.float32))
        roots = absolute.of(np.sqrt).mean(self._usual) ** 2
        in_kwh = [
            start_kwh,
            start_kwh - usual,
            *(terms.departures_kwh[:, index] for index in range(len(TERMS))),
            lags.mean(self._last),
            lags.mean(self._like) - start_kwh,
            lags.mean(self._weekday) - start_kwh,
            lags.mean(self._long) - usual,
            np.roll(start_kwh, 1, axis=2) - start_kwh,
            np.roll(start_kwh, -1, axis=2) - start_kwh,
            np.abs(usual) - roots,
            np.sqrt(np.maximum(lags.of(np.square).mean(self._usual) - usual**2, 0)),
            level.mean(self._lately),
            level.mean(self._long),
            swing.mean(self._last),
            swing.mean(self._last) - swing.mean(self._usual),
            evening.mean(self._last) - evening.mean(self._usual),
        ]
        columns = [
            *(values / size_kwh for values in in_kwh),
            *(values[weather_row] for values in self._weather),
            *self._calendar,
        ]
        inputs = np.empty((len(columns), *usual.shape), np.float32)
        for index, values in enumerate(columns):
            inputs[index] = values
        return size_kwh, inputs


def _holidays_near(day: date, calendar: Calendar) -> int:
    return sum(calendar.is_holiday(day + offset * DAY) for offset in range(-3, 4))


def _utc_offsets(days: list[date], calendar: Calendar) -> Floats:
    """Day x 1: hours by which the clock is ahead of UTC as the day ends."""
    ends = [calendar.at(day + DAY) for day in days]
    return np.array(
        [
            [(datetime.combine(day + DAY, time(), UTC) - end).total_seconds() / 3600]
            for day, end in zip(days, ends, strict=True)
        ]
    )
