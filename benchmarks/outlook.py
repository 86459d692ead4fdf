"""The outlook's errors and bands by horizon, and the flags on subgroups, on real data.

python -m benchmarks.outlook DATA

Each day's outlook is rebuilt from what was known at its origin, with `regression` as champion.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from benchmarks.accuracy import DEMAND_DAYS, DEVON_DAYS, FONTANA, FONTANA_DAYS, loaded, show
from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, days_between
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory
from features.panel import Panel
from pipelines.forecast.what_if import SMALL_PLACE_DAYS
from pipelines.inputs.weather_ahead import daily_means
from pipelines.monitor.subgroups import JUDGED_DAYS
from pipelines.train.history import REFIT_DAYS
from studies.backtest.common import inputs_with_actuals
from studies.bids.live import LiveReadings
from studies.outlook import given_readings
from training.demand.backtest import backtest_design
from training.demand.designs import REGRESSION
from training.demand.model import target_kwh
from training.demand.outlook import DemandOutlook, TotalAhead
from training.demand.subgroups import ScoredDays, judge, replayed_held_pct
from training.flexibility.history import known_at, select_days

PORTFOLIOS = {
    "london-homes": (DEMAND_DAYS, ""),
    "london-trial": (DEMAND_DAYS, ""),
    "devon-solar": (DEVON_DAYS, ""),
    "fontana-solar": (FONTANA_DAYS, FONTANA),
}
LAG_DAYS, HORIZONS_DAYS, EVENING = 2, (1, 2, 3, 5, 7), range(34, 38)
WEATHER_DAYS = 2, 7


def main(data: Path) -> None:
    """Print the tables."""
    for name, (days, settings) in PORTFOLIOS.items():
        with loaded(data / name, settings) as workspace:
            inputs = inputs_with_actuals(workspace, *days)
            panel = inputs.panel(0, inputs.history_start(date.min))
            measure(name, panel, inputs.units.loc[list(panel.unit_ids)], *days)


def measure(name: str, panel: Panel, units: pd.DataFrame, first: date, last: date) -> None:
    """Print one portfolio's tables. It is of the control homes if any, with segments as places."""
    began = time.perf_counter()
    is_kept = units["is_control"] if units["is_control"].any() else ~units["is_behind_meter"]
    panel, places = panel.select(is_kept.to_numpy()), units["segment"][is_kept].fillna("")
    is_in = np.array([places == place for place in places.unique()])
    kwh = backtest_design(
        REGRESSION, panel, panel.first_day, panel.days[-1], lag_days=LAG_DAYS, refit_days=REFIT_DAYS
    )
    history = _history(panel, is_in, kwh)
    blind = _history(panel, is_in, _without_weather(panel, first, last))
    # No data set has forecasts of the weather, so what was observed stands in at every lead.
    means = daily_means(panel.weather, panel.days, panel.calendar)[
        [panel.weather_row[0]] * len(is_in)
    ]
    weather = np.stack(
        [np.roll(means, -lead, axis=1) for lead in range(max(HORIZONS_DAYS))], axis=2
    )
    rows = [
        row
        for day in days_between(first, last)
        for row in _outcomes(history, blind, weather, day, last)
    ]
    sums = pd.DataFrame(rows).groupby("case", sort=False).sum()
    scores = 100 * sums[["mae", "width"]].div(sums["use"], axis=0)
    show(f"The outlook for {name}", scores.assign(held=100 * sums["held"] / sums["count"]), began)
    show("Weekly reports that flag a place", _flags(select_days(history, first, last)), began)


def _history(panel: Panel, is_in: Bools, baseline_kwh: Floats) -> GroupHistory:
    """Return the totals of each day's wholly read homes. A day of events has no readings."""
    actual_kwh = target_kwh(panel)
    is_read, is_used = (
        np.isfinite(k).sum(axis=2) == panel.periods for k in (actual_kwh, baseline_kwh)
    )
    is_used &= is_read | ~is_read.any(axis=0)
    homes = is_in.astype(float) @ is_used
    baseline_kwh, actual_kwh = (
        np.tensordot(is_in.astype(float), np.where(is_used[..., None], kwh, 0), 1)
        * np.where(homes > 0, 1, np.nan)[..., None]
        for kwh in (baseline_kwh, actual_kwh)
    )
    names, events = list(map(str, range(len(is_in)))), pd.DataFrame(columns=GROUP_EVENT_COLUMNS)
    temp_c = panel.weather["temp_c"][[panel.weather_row[0]] * len(is_in)]
    return GroupHistory(
        names, panel.first_day, panel.calendar, baseline_kwh, actual_kwh, temp_c, homes, events
    )


def _without_weather(panel: Panel, first: date, last: date) -> Floats:
    """Return each day's baselines, had all of that day's weather been missing."""
    kwh = np.full(panel.kwh.shape, np.nan)
    for number, day in enumerate(days_between(first, last)):
        past = panel.between(max(day - REGRESSION.history_days * DAY, panel.first_day), day)
        if number % REFIT_DAYS == 0:
            fit = REGRESSION.fit(past.between(past.first_day, day - LAG_DAYS * DAY), LAG_DAYS)
        is_earlier = (np.array(past.days) < day)[:, None]
        weather = {name: np.where(is_earlier, each, np.nan) for name, each in past.weather.items()}
        kwh[:, panel.index(day)] = fit.predict(replace(past, weather=weather), day, day)[:, 0]
    return kwh


def _outcomes(
    history: GroupHistory, blind: GroupHistory, weather: Floats, day: date, last: date
) -> Iterator[dict[str, float | str]]:
    """Yield the sums of each case, for the outlook that was published for one day."""
    at, periods = history.index(day), history.calendar.periods
    past = known_at(select_days(history, day - SMALL_PLACE_DAYS * DAY, day), day, LAG_DAYS)
    outlook = DemandOutlook.of(past, history.baseline_kwh[:, at, : periods(day)], LAG_DAYS)
    if not len(rows := np.flatnonzero(history.homes[:, at])):
        return

    def actual(lead: int) -> Floats:
        """Return the readings, for as many homes as were forecast."""
        scale = history.homes[rows, at] / history.homes[rows, at + lead].clip(1)
        return np.asarray(scale @ history.actual_kwh[rows, at + lead, : periods(day + lead * DAY)])

    def cases(name: str, total: TotalAhead, kwh: Floats) -> Iterator[dict[str, float | str]]:
        is_in = np.isin(np.arange(len(kwh)), EVENING)
        yield _sums(name, total, kwh)
        yield _sums(
            f"{name}, 17:00-19:00",
            TotalAhead.summed([(total, is_in)]),
            kwh[is_in].sum(keepdims=True),
        )

    for days in (days for days in HORIZONS_DAYS if day + (days - 1) * DAY <= last):
        yield from cases(f"{days} days", outlook.total(rows, days - 1), actual(days - 1))
        if days in WEATHER_DAYS:
            told = replace(outlook, weather=weather[:, history.index(past.first_day) : at + 1])
            yield _sums(f"{days} days, with weather", told.total(rows, days - 1), actual(days - 1))
    if len(rows) > 1:
        total, parts = outlook.total(rows, 0), [outlook.total(row, 0) for row in rows[:, None]]
        added = np.sum([part.band_kwh() for part in parts], axis=0)
        yield _sums("1 day, places' bands added", total, actual(0), added)
    if np.isfinite(history.temp_c).any():
        unwidened = replace(outlook, published_kwh=blind.baseline_kwh[:, at, : periods(day)])
        widened = replace(unwidened, is_blind=np.ones(len(history.groups), bool))
        yield from cases("no weather", widened.total(rows, 0), actual(0))
        yield from cases("no weather, usual band", unwidened.total(rows, 0), actual(0))
    if periods(day) == CLOCK_SLOTS and np.isfinite(actual(0)).all():
        # Every meter reports, up to a whole hour that changes from day to day.
        read, slots = 2 + 2 * (5 * at % 22), np.arange(2 * CLOCK_SLOTS) - CLOCK_SLOTS
        is_read = (slots >= 0) & (slots < read)
        baseline_kwh, kwh = (
            np.tile(np.nan_to_num(k[:, at, :CLOCK_SLOTS]), 2)
            for k in (history.baseline_kwh, history.actual_kwh)
        )
        until = history.calendar.at(day) + read * HALF_HOUR
        live = LiveReadings(
            is_read * (kwh - baseline_kwh),
            is_read * history.homes[:, at, None],
            baseline_kwh,
            until,
        )
        kwh = np.where(np.isin(np.arange(CLOCK_SLOTS), [read, read + 1]), actual(0), np.nan)
        yield _sums("1 hour", given_readings(outlook, rows, live, 0) or outlook.total(rows, 0), kwh)


def _sums(
    case: str, total: TotalAhead, kwh: Floats, band_kwh: Floats | None = None
) -> dict[str, float | str]:
    low, high = total.band_kwh() if band_kwh is None else band_kwh
    values = {"mae": np.abs(kwh - total.kwh), "width": high - low, "use": np.abs(kwh)}
    values |= {"held": (low <= kwh) & (kwh <= high), "count": np.isfinite(kwh)}
    return {"case": case} | {name: each[values["count"]].sum() for name, each in values.items()}


def _flags(history: GroupHistory) -> pd.DataFrame:
    """Return the share of reports that flag the largest place, with some bias planted, or any."""
    excess_kwh = history.baseline_kwh - history.actual_kwh
    meters, use_kwh = (
        np.isfinite(excess_kwh) * history.homes[..., None],
        np.nansum(np.abs(history.actual_kwh), axis=2),
    )
    held = np.array(
        [replayed_held_pct(*each, LAG_DAYS) for each in zip(excess_kwh, meters, strict=True)]
    )
    order, rows = np.argsort(-history.homes.sum(axis=1)), {}
    for planted in (0, 0.05, 0.1):
        daily_kwh = np.nansum(excess_kwh, axis=2)
        daily_kwh[order[0]] += planted * use_kwh[order[0]]
        is_off = np.array(
            [
                judge(
                    [
                        ScoredDays(
                            *(a[row, end - JUDGED_DAYS : end] for a in (daily_kwh, use_kwh, held))
                        )
                        for row in order
                    ]
                )["is_off"]
                for end in range(JUDGED_DAYS, len(history.days), 7)
            ]
        )
        rows[f"{planted:.0%} planted"] = len(is_off), is_off[:, 0].sum(), is_off.any(axis=1).sum()
    return pd.DataFrame(rows, ["reports", "the largest", "any"]).T


if __name__ == "__main__":
    typer.run(main)
