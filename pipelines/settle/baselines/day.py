"""A whole day's baselines, equal in each event's half hours to those that it is settled on."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import DAY, HALF_HOUR
from features.membership import PLACES
from market.baselines.event import EventBaseline, event_baseline
from market.baselines.meters import Meters, by_half_hour
from market.baselines.method import BaselineMethod, MethodInput
from market.baselines.usual import usual_window
from market.settlement.contract import problem
from pipelines.settle.baselines.methods import method_named
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.baselines.roster import NO_METER
from storage.baselines import load_baselines
from storage.runs import Run


@dataclass(frozen=True)
class DayBaseline:
    meters: Meters
    kwh: Floats  # unit x period
    status: Texts  # unit x period
    source: Ints  # unit x period: which of `parts` it comes from
    parts: list[tuple[str | None, EventBaseline]]  # by event id; None is the usual window


def day_baseline(
    portfolio: SettlementPortfolio, method: BaselineMethod, shard: int, day: date
) -> DayBaseline:
    """A unit's day follows its first event, but for the half hours of its later ones."""
    calendar, events, positions = portfolio.calendar, portfolio.events, portfolio.shards[shard]
    today = events[(events["first_date"] <= day) & (events["last_date"] >= day)]
    first, last = min([day, *today["first_date"]]), max([day, *today["last_date"]])
    meters = portfolio.meters(shard, first, last, [method])
    starts = calendar.period_starts(day)

    source = np.full((len(meters), len(starts)), -1)
    parts: list[tuple[str | None, EventBaseline]] = []
    for event in today.itertuples():
        is_in = portfolio.is_touched[event.Index, positions]
        if is_in.any() and not problem(event):
            is_inside = (starts + HALF_HOUR > event.start) & (starts < event.end)
            source[is_in[:, None] & (is_inside | (source < 0))] = len(parts)
            window = portfolio.contract(event).window
            parts.append((event.event_id, event_baseline(method, meters, window)))
    if (source < 0).any():
        source[source < 0] = len(parts)
        parts.append((None, event_baseline(method, meters, usual_window(events, day, calendar))))

    kwh, status = np.empty(source.shape), np.empty(source.shape, object)
    for number, (_, part) in enumerate(parts):
        is_today = (part.starts >= calendar.at(day)) & (part.starts < calendar.at(day + DAY))
        part_kwh = by_half_hour(part.kwh[:, is_today], part.window.step_minutes)
        is_defaulted = np.asarray(part.is_defaulted[:, is_today].any(axis=1))
        np.copyto(kwh, part_kwh, where=source == number)
        np.copyto(status, _status(part_kwh, is_defaulted, part), where=source == number)
    return DayBaseline(meters, kwh, status, source, parts)


def baseline_rows(
    portfolio: SettlementPortfolio, method: BaselineMethod, day: date, unit_id: str | None = None
) -> Iterator[pd.DataFrame]:
    """`unit_id`, `ts`, `baseline_kwh` and `status`, a shard at a time."""
    portfolio.check_inputs(method)
    units, starts = portfolio.units, portfolio.calendar.period_starts(day)
    is_wanted = ~units["is_substation"].to_numpy(bool)
    if unit_id is not None:
        is_wanted = np.arange(len(units)) == portfolio.position(unit_id)
    for shard, positions in portfolio.shards.items():
        is_idle = (
            shard == NO_METER and unit_id is None and MethodInput.NOMINATIONS not in method.needs
        )
        if is_idle or not (rows := np.flatnonzero(is_wanted[positions])).size:
            continue
        found = day_baseline(portfolio, method, shard, day)
        yield pd.DataFrame(
            {
                "unit_id": found.meters.panel.unit_ids[rows].repeat(len(starts)),
                "ts": starts[np.tile(np.arange(len(starts)), len(rows))],
                "baseline_kwh": found.kwh[rows].ravel(),
                "status": found.status[rows].ravel(),
            }
        )


def settlement_baseline(run: Run) -> pd.DataFrame:
    """The run's day by the settlement method: `baseline_kwh`, `forecast_units` by place and `ts`.

    It covers the same units as the published demand, so call it after their forecast. It sees
    only the readings known at the origin, so an adjustment is zero. A unit with no baseline is
    settled at nothing; its forecast stands in, and `forecast_units` counts those.
    """
    workspace = run.workspace
    last_known = run.day - workspace.settings.reading_lag_days * DAY
    portfolio = SettlementPortfolio(workspace, run.marts, last_known)
    method = method_named(workspace, workspace.settings.settlement.method)
    starts, sums = workspace.calendar.period_starts(run.day).rename("ts"), []
    for shard in run.marts.shards:
        if (published := load_baselines(run.folder, shard)) is None:
            raise FileNotFoundError(f"Shard {shard} of run {run.id} has no baselines.")
        units, forecast_kwh = published
        is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
        found = day_baseline(portfolio, method, shard, run.day)
        rows = pd.Index(found.meters.panel.unit_ids).get_indexer(units["unit_id"][is_summed])
        lacks = np.isnan(found.kwh[rows])
        kwh = np.where(lacks, forecast_kwh[is_summed, : len(starts)], found.kwh[rows])
        places = units.loc[is_summed, [*PLACES]]
        groups = pd.MultiIndex.from_frame(places)
        columns = {"baseline_kwh": kwh, "forecast_units": lacks.astype(int)}
        sums.append(
            pd.DataFrame(
                {
                    name: pd.DataFrame(values, groups, starts).groupby(level=PLACES).sum().stack()
                    for name, values in columns.items()
                }
            )
        )
    return pd.concat(sums).groupby(level=[*PLACES, "ts"]).sum().reset_index()


def _status(kwh: Floats, is_defaulted: Bools, part: EventBaseline) -> Texts:
    return np.select(
        [is_defaulted[:, None], np.isnan(kwh), part.lacks_adjustment[:, None]],
        ["insufficient_data", "not_possible", "unadjusted"],
        "ok",
    ).astype(object)
