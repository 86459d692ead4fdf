"""A whole day's baselines, equal in each event's half hours to those that it is settled on."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints, Texts
from features.calendar import DAY
from features.membership import PLACES
from market.baselines.event import EventBaseline, event_baseline
from market.baselines.meters import EventWindow, Meters, overlaps, sum_by_period
from market.baselines.method import BaselineMethod, MethodInput
from market.baselines.usual import usual_window
from market.settlement.contract import each_event
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from storage.baselines import load_baselines
from storage.runs import Run


@dataclass(frozen=True)
class DayBaseline:
    """One shard's baselines for a local day, pieced together from those of its events."""

    positions: Ints  # of its units in the portfolio
    meters: Meters
    kwh: Floats  # unit x period
    status: Texts  # unit x period
    source: Ints  # unit x period: which of `parts` it comes from
    parts: list[tuple[str | None, EventBaseline]]  # by event id; None is the usual window


def day_baseline(
    portfolio: SettlementPortfolio,
    method: BaselineMethod,
    shard: int,
    day: date,
    position: int | None = None,
) -> DayBaseline:
    """Return the day's baselines. A unit takes its first event's, except during its later ones.

    Given one unit's `position`, the shard's others are left out if the method has no use for them.
    """
    calendar, events, positions = portfolio.calendar, portfolio.events, portfolio.shards[shard]
    if position is not None and method.is_by_unit:
        positions = np.array([position])
    today = events[(events["first_date"] <= day) & (events["last_date"] >= day)]
    first, last = min([day, *today["first_date"]]), max([day, *today["last_date"]])
    meters, _ = portfolio.read_shard(shard, first, last, [method], positions)
    starts = calendar.period_starts(day)

    source = np.full((len(meters), len(starts)), -1)
    parts: list[tuple[str | None, EventBaseline]] = []
    for event in each_event(today):
        is_in = portfolio.is_affected[event.position, positions]
        if is_in.any() and not event.timing_error:
            is_inside = overlaps(starts, event.start, event.end)
            source[is_in[:, None] & (is_inside | (source < 0))] = len(parts)
            window = portfolio.contract(event).window
            parts.append((event.event_id, event_baseline(method, meters, window)))
    if (source < 0).any():
        source[source < 0] = len(parts)
        parts.append((None, event_baseline(method, meters, usual_window(events, day, calendar))))

    kwh, status = np.empty(source.shape), np.empty(source.shape, object)
    for number, (_, part) in enumerate(parts):
        is_today = EventWindow(calendar.at(day), calendar.at(day + DAY)).covers(part.starts)
        part_kwh = sum_by_period(part.kwh[:, is_today], part.window.step_minutes)
        is_defaulted = part.is_defaulted[:, is_today].any(axis=1, keepdims=True)
        shortfalls = [is_defaulted, np.isnan(part_kwh), part.lacks_adjustment[:, None]]
        labels = np.select(shortfalls, ["insufficient_data", "not_possible", "unadjusted"], "ok")
        np.copyto(kwh, part_kwh, where=source == number)
        np.copyto(status, labels.astype(object), where=source == number)
    return DayBaseline(positions, meters, kwh, status, source, parts)


def baseline_rows(
    portfolio: SettlementPortfolio, method: BaselineMethod, day: date, unit_id: str | None = None
) -> Iterator[pd.DataFrame]:
    """Yield `unit_id`, `ts`, `baseline_kwh` and `status`, a shard at a time."""
    portfolio.check_inputs(method)
    units, starts = portfolio.units, portfolio.calendar.period_starts(day)
    is_wanted = ~units["is_substation"].to_numpy(bool)
    position = None if unit_id is None else portfolio.position(unit_id)
    if position is not None:
        is_wanted = np.arange(len(units)) == position
    elif MethodInput.NOMINATIONS not in method.needs:
        is_wanted = is_wanted & units["shard"].notna().to_numpy()
    for shard, positions in portfolio.shards.items():
        if not is_wanted[positions].any():
            continue
        baseline = day_baseline(portfolio, method, shard, day, position)
        rows = np.flatnonzero(is_wanted[baseline.positions])
        yield pd.DataFrame(
            {
                "unit_id": baseline.meters.panel.unit_ids[rows].repeat(len(starts)),
                "ts": starts[np.tile(np.arange(len(starts)), len(rows))],
                "baseline_kwh": baseline.kwh[rows].ravel(),
                "status": baseline.status[rows].ravel(),
            }
        )


def settlement_baseline(run: Run) -> pd.DataFrame:
    """Return the run's day by the settlement method, as `baseline_kwh` by place and `ts`.

    It covers the same units as the published demand, so call it after their forecast. It sees
    only the readings known at the forecast origin, so an adjustment is zero. A unit with no
    baseline takes its forecast, and `forecast_units` counts those.
    """
    workspace = run.workspace
    last_known = run.day - workspace.settings.reading_lag_days * DAY
    portfolio = SettlementPortfolio(workspace, run.marts, last_known)
    method = find_method(workspace, workspace.settings.settlement.method)
    starts, sums = workspace.calendar.period_starts(run.day).rename("ts"), []
    for shard in run.marts.shards:
        if (published := load_baselines(run.folder, shard)) is None:
            raise FileNotFoundError(f"Shard {shard} of run {run.id} has no baselines.")
        units, forecast_kwh = published
        is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
        baseline = day_baseline(portfolio, method, shard, run.day)
        units = units[is_summed]
        rows = pd.Index(baseline.meters.panel.unit_ids).get_indexer(pd.Index(units["unit_id"]))
        lacks = np.isnan(baseline.kwh[rows])
        kwh = np.where(lacks, forecast_kwh[is_summed, : len(starts)], baseline.kwh[rows])
        places = pd.MultiIndex.from_frame(units[[*PLACES]])
        columns = {"baseline_kwh": kwh, "forecast_units": lacks.astype(int)}
        by_place = {
            name: pd.DataFrame(values, places, starts).groupby(level=PLACES).sum().stack()
            for name, values in columns.items()
        }
        sums.append(pd.DataFrame(by_place))
    return pd.concat(sums).groupby(level=[*PLACES, "ts"]).sum().reset_index()
