"""The features of the demand trees. Those in kWh are divided by the unit's mean use."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, PERIODS_PER_HOUR
from features.clock import to_clock
from features.gaps import interpolated
from features.lags import (
    GROUP_PROFILES,
    UNIT_LAGS,
    ages_in_days,
    decay_weights,
    weather_profiles,
)
from features.panel import FeatureColumn, Panel
from features.weather import TEMPERATURE
from training.demand.regression import RegressionFit
from training.demand.terms import (
    DAY_MEAN,
    FIRST_TERMS,
    MAX_LAG_DAYS,
    SMOOTH,
    TERMS,
    RegressionTerms,
)

MIN_SCALE_KWH = 0.01
PROFILES = (
    "regression",
    "regression_less_usual",
    *(f"term_{name}" for name in FIRST_TERMS),
    "last_day",
    "like_days",
    "same_weekday",
    "long_less_usual",
    "half_hour_before",
    "half_hour_after",
    "spikiness",
    "day_to_day_spread",
    *UNIT_LAGS,
)
# Stored trees number their features, so a new one goes at the end of these.
LAST = (
    *("group_latest_less_usual", "term_sun", "latest_day", "day_before_latest", "week_ago"),
    *("typical_less_usual", "typical_change", "latest_night", "size", "darkness_less_usual"),
)
NIGHT = slice(1 * PERIODS_PER_HOUR, 5 * PERIODS_PER_HOUR)
WEATHER_SUFFIXES = ("", "_less_usual", "_less_recent", "_range")
CALENDAR_COLUMNS = ("weekday", "is_working", "holidays_near", "season_sin", "season_cos")


def feature_names(variables: Sequence[str], user_features: Iterable[str]) -> list[str]:
    """Return the features' names, in the order in which stored trees number them."""
    weather = weather_features(variables)
    calendar = "time_of_day", *CALENDAR_COLUMNS, "clock_change"
    return [*PROFILES, *weather, *calendar, *user_features, *LAST]


def weather_features(variables: Sequence[str]) -> list[str]:
    """Return the names of the features of temperature and these other variables."""
    return [name + end for name in [TEMPERATURE.name, *variables] for end in WEATHER_SUFFIXES]


def users_own(features: Iterable[str]) -> list[str]:
    """Return the features that are columns of the user's dbt models."""
    return [name for name in features if "." in name]


def profile_names(variables: Iterable[str]) -> list[str]:
    """Return the names of the columns of `Panel.profiles` that the trees read."""
    weather = (name for each in variables for name in weather_profiles(each).values())
    return [*UNIT_LAGS.values(), *GROUP_PROFILES, *weather]


class TreeFeatures:
    """Builds the features for some days.

    `variables` names the weather besides temperature. `blanks` gives the value that stands in for
    a blank in some features, among them all of the user's own, whose names have a dot.
    """

    def __init__(
        self,
        panel: Panel,
        days: list[date],
        fit: RegressionFit,
        variables: Sequence[str],
        blanks: Mapping[str, float] = {},
    ) -> None:
        user_features = users_own(blanks)
        if missing := sorted(set(user_features) - panel.user_features.keys()):
            raise ValueError(
                f"This model was trained on features that the workspace no longer has: "
                f"{', '.join(missing)}. Put their dbt models back, or train it again."
            )
        ages, positions = ages_in_days(days, panel.days), [panel.days.index(day) for day in days]
        is_working = panel.is_working[positions]
        self._panel, self._days, self._positions = panel, days, positions
        self._user_features, names = user_features, feature_names(variables, user_features)
        self._blanks = {names.index(name): value for name, value in blanks.items()}

        def decay(half_life_days: float) -> Floats:
            return decay_weights(ages, half_life_days, fit.lag_days, MAX_LAG_DAYS)

        self._weather_row, self._pooled = panel.weather_row, fit.pooled.astype(np.float32)
        self._terms = fit.builder(panel, days)
        self._last, self._usual, self._long = map(decay, (0.3, 14, 60))
        self._day_type = self._long * (is_working[:, None] == panel.is_working)
        self._weekday = self._long * panel.is_same_weekday(ages)
        self._latest, self._past_week = decay(2), decay(5)
        single_ages = fit.lag_days, fit.lag_days + 1, 7 * math.ceil(fit.lag_days / 7)
        self._single_days = [(ages == age).astype(np.float32) for age in single_ages]
        self._single_days[-1] *= panel.is_same_weekday(ages)

        def profile(name: str) -> FeatureColumn:
            return _known_at_origin(panel, name, days, fit.lag_days)

        def weather(name: str) -> list[Floats]:
            """Return the day's values, their change from usual and recent days, and their range."""
            today = panel.by_clock(name)[:, positions]
            recent, usual = (profile(each).values for each in weather_profiles(name).values())
            today = np.where(np.isnan(today) | panel.is_as_usual(name), usual, today)
            return [
                today,
                today - usual,
                (today - recent).mean(axis=2, keepdims=True),
                # A clear sky widens the range of temperature, which so stands in for sunshine.
                np.ptp(today, axis=2, keepdims=True),
            ]

        self._weather = [each for name in [TEMPERATURE.name, *variables] for each in weather(name)]
        self._unit_lags = {name: profile(column) for name, column in UNIT_LAGS.items()}
        latest, usual = map(profile, GROUP_PROFILES)
        size_kwh = np.fmax(np.abs(usual.values).mean(axis=2, keepdims=True), MIN_SCALE_KWH)
        self._group = FeatureColumn(
            np.nan_to_num(latest.values - usual.values) / size_kwh, usual.row
        )
        offset_hours = np.nan_to_num(panel.calendar_days["utc_offset_hours"])[:, None]
        usual_offset_hours = self._usual @ offset_hours
        usual_offset_hours /= np.maximum(self._usual.sum(axis=1, keepdims=True), 1e-9)
        self._calendar = [
            np.arange(CLOCK_SLOTS),
            *(panel.calendar_days[name][positions, None] for name in CALENDAR_COLUMNS),
            offset_hours[positions] - usual_offset_hours,  # a recent clock change
        ]

    def make(self, units: slice) -> tuple[RegressionTerms, Floats, Floats, Floats]:
        """Return a chunk's terms, its pooled regression forecast, its scales and its features.

        The last three are unit x day x slot, unit x day x 1, and feature x unit x day x slot.
        """
        terms = self._terms.make(units)
        lags, usual = terms.lags, terms.usual_kwh
        pooled_kwh = usual + np.einsum("t,utds->uds", self._pooled, terms.departures_kwh)
        absolute = lags.transformed(np.abs)
        gross = absolute.mean(self._usual).mean(axis=2, keepdims=True)
        scale_kwh = np.fmax(gross, MIN_SCALE_KWH)
        roots = absolute.transformed(np.sqrt).mean(self._usual) ** 2
        squares = lags.transformed(np.square).mean(self._usual)
        # A fit that was stored without the term has trees that never saw it.
        sun = TERMS.index("sun")
        sun_kwh = terms.departures_kwh[:, sun] * bool(self._pooled[sun])

        def in_todays_sun(weights: Floats) -> Floats:
            return lags.mean(weights) - terms.sunshine.past(weights) + sun_kwh

        in_kwh = {
            "regression": pooled_kwh,
            "regression_less_usual": pooled_kwh - usual,
            **{f"term_{name}": terms.departures_kwh[:, index] for index, name in enumerate(TERMS)},
            "last_day": in_todays_sun(self._last),
            "like_days": in_todays_sun(self._day_type) - pooled_kwh,
            "same_weekday": in_todays_sun(self._weekday) - pooled_kwh,
            "long_less_usual": lags.mean(self._long) - usual - terms.sunshine.past(self._long),
            "half_hour_before": np.roll(pooled_kwh, 1, axis=2) - pooled_kwh,
            "half_hour_after": np.roll(pooled_kwh, -1, axis=2) - pooled_kwh,
            "spikiness": np.abs(usual) - roots,
            "day_to_day_spread": np.sqrt(np.maximum(squares - usual**2, 0)),
        }
        # A unit whose lags are blank is taken to be as usual.
        stand_ins = dict.fromkeys(["recent_level", "long_level"], usual @ DAY_MEAN)
        stand_ins["last_day_spread"] = np.sqrt(
            np.maximum(squares @ DAY_MEAN - (usual @ DAY_MEAN) ** 2, 0)
        )
        for name, column in self._unit_lags.items():
            values = column.values[column.row[units]]
            in_kwh[name] = np.where(np.isnan(values), stand_ins.get(name, 0), values)
        single_days = (
            np.nan_to_num(lags.mean(weights) - usual - terms.sunshine.past(weights)) @ SMOOTH
            for weights in self._single_days
        )
        # A mean of square roots makes little of one evening's oven, and so gives a typical day.
        signed_roots = lags.transformed(lambda kwh: np.sign(kwh) * np.sqrt(np.abs(kwh)))
        latest, past_week, typical = map(
            signed_roots.mean, (self._latest, self._past_week, self._usual)
        )
        night_kwh = np.nan_to_num(in_kwh["last_day"][..., NIGHT]).mean(axis=2, keepdims=True)
        columns = [
            *(in_kwh[name] / scale_kwh for name in PROFILES),
            *(values[self._weather_row[units]] for values in self._weather),
            *self._calendar,
            *(self._user_feature(name, units) for name in self._user_features),
            self._group.values[self._group.row[units]],
            *(kwh / scale_kwh for kwh in (sun_kwh, *single_days)),
            (past_week * np.abs(past_week) - usual) / scale_kwh,
            (latest - typical) / np.sqrt(scale_kwh),
            night_kwh / scale_kwh,
            scale_kwh,
            self._terms.darker,
        ]
        table = np.empty((len(columns), *usual.shape), np.float32)
        for index, feature in enumerate(columns):
            table[index] = feature
        for index, value in self._blanks.items():
            np.copyto(table[index], value, where=np.isnan(table[index]))
        return terms, pooled_kwh, scale_kwh, table

    def _user_feature(self, name: str, units: slice) -> Floats:
        feature = self._panel.user_features[name]
        values: Floats = feature.values[np.ix_(feature.row[units], np.array(self._positions))]
        if values.shape[2] > 1:
            values = to_clock(values, self._days, self._panel.calendar)
        return values


def _known_at_origin(panel: Panel, name: str, days: list[date], lag_days: int) -> FeatureColumn:
    """Return a profile as it stood `lag_days` before each day, as row x day x clock slot or 1."""
    if (column := panel.profiles.get(name)) is None:
        return FeatureColumn(np.full((1, len(days), 1), np.nan, np.float32), 0 * panel.weather_row)
    read_days = [day - lag_days * DAY for day in days]
    positions = np.array([panel.index(day) for day in read_days])
    values = np.where(positions[:, None] < 0, np.nan, column.values[:, positions.clip(0)])
    if values.shape[2] > 1:  # a spring day lacks an hour, which the day that is forecast has
        values = interpolated(to_clock(values, read_days, panel.calendar), reach=1)
    return FeatureColumn(values.astype(np.float32), column.row)
