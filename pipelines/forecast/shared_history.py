"""Groups' histories as rows, for a provider to share and an operator to add up."""

from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import MAX_PERIODS, Calendar, days_between
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory
from storage.files import atomic_write
from storage.runs import RunFiles
from training.flexibility.history import load_history, save_history

DAY_COLUMNS = ["gsp_group", "ts", "baseline_kwh", "metered_kwh", "temp_c", "homes"]
METERED_HOMES = "metered_homes.npy"


def save_shared(run: RunFiles, history: GroupHistory, metered_homes: Floats) -> None:
    with atomic_write(run.folder / "history") as draft:
        draft.mkdir()
        save_history(history, draft)
        np.save(draft / METERED_HOMES, metered_homes)


def shared_days(run: RunFiles) -> pd.DataFrame:
    """`DAY_COLUMNS`, the `date`, and its `metered_homes`: 0 if the run did not count them."""
    if not (folder := run.folder / "history").exists():
        return pd.DataFrame(columns=[*DAY_COLUMNS, "date", "metered_homes"])
    history, counted = load_history(folder), folder / METERED_HOMES
    metered_homes = np.load(counted) if counted.exists() else 0 * history.homes
    group, day, period = cells = np.nonzero(np.isfinite(history.baseline_kwh))
    midnights = pd.DatetimeIndex([history.calendar.at(each) for each in history.days])
    columns = (
        np.array(history.groups, object)[group],
        midnights[day] + period * np.timedelta64(30, "m"),
        *(values[cells] for values in (history.baseline_kwh, history.actual_kwh, history.temp_c)),
        history.homes[group, day].astype(int),
    )
    return pd.DataFrame(dict(zip(DAY_COLUMNS, columns, strict=True))).assign(
        date=np.array(history.days)[day],
        metered_homes=metered_homes.round(6)[group, day].astype(int),
    )


def shared_events(run: RunFiles, groups: list[str]) -> pd.DataFrame:
    if not (run.folder / "history").exists():
        return pd.DataFrame(columns=GROUP_EVENT_COLUMNS)
    events = load_history(run.folder / "history").events
    return events[events["gsp_group"].isin(groups)]


def combined(
    days: pd.DataFrame, events: pd.DataFrame, groups: list[str], last: date, calendar: Calendar
) -> GroupHistory:
    """From every provider's rows, each with its `provider`.

    A past half hour counts only the providers that have read it, on both sides of the comparison.
    """
    days = days[days["gsp_group"].isin(groups)].assign(
        date=lambda rows: _dates(rows["ts"], calendar)
    )
    is_read = days["metered_kwh"].notna()
    days = days[is_read | ~is_read.groupby([days["gsp_group"], days["date"]]).transform("any")]
    cells = days.groupby(["gsp_group", "date", "ts"])
    sums = cells[["baseline_kwh", "metered_kwh", "homes"]].sum(min_count=1)
    sums = sums.assign(temp_c=cells["temp_c"].mean()).reset_index()
    dates = days_between(min(sums["date"], default=last), last)
    group, day = (
        pd.Index(groups).get_indexer(sums["gsp_group"]),
        pd.Index(dates).get_indexer(sums["date"]),
    )
    midnights = pd.DatetimeIndex([calendar.at(each) for each in dates])
    period = np.asarray((pd.DatetimeIndex(sums["ts"]) - midnights[day]) // pd.Timedelta(minutes=30))
    arrays = np.full((3, len(groups), len(dates), MAX_PERIODS), np.nan)
    arrays[:, group, day, period] = (
        sums[["baseline_kwh", "metered_kwh", "temp_c"]].to_numpy(float).T
    )
    homes = np.zeros((len(groups), len(dates)))
    homes[group, day] = sums["homes"]
    return GroupHistory(
        groups, dates[0], calendar, *arrays, homes, _as_one(events, days, last, calendar)
    )  # type: ignore[call-arg]


def _as_one(
    events: pd.DataFrame, days: pd.DataFrame, last: date, calendar: Calendar
) -> pd.DataFrame:
    """Providers' events at the same time are one event, at their homes' mean price and notice."""
    homes = days.groupby(["provider", "gsp_group", "date"])["homes"].first()
    events = events.assign(
        date=[min(day, last) for day in _dates(events["end"] - pd.Timedelta(seconds=1), calendar)]
    )
    events = events.join(homes, on=["provider", "gsp_group", "date"], how="inner")
    events = events.join(
        homes.groupby(["gsp_group", "date"]).sum().rename("all"), on=["gsp_group", "date"]
    )
    events["share"] = events["share"] * events["homes"] / events["all"]
    when = ["start", "end", "direction"]
    events["event_id"] = events.groupby(when)["event_id"].transform("first")
    by = [events[name] for name in ["event_id", "gsp_group", *when]]
    rows = events[["share"]].groupby(by).sum()
    for name in ("price_per_kwh", "notice_hours"):
        weight = events["share"].where(events[name].notna())
        rows[name] = (events[name] * weight).groupby(by).sum() / weight.groupby(by).sum(min_count=1)
    return rows.reset_index()[GROUP_EVENT_COLUMNS]


def _dates(instants: pd.Series, calendar: Calendar) -> pd.Series:
    return instants.dt.tz_convert(calendar.timezone).dt.date
