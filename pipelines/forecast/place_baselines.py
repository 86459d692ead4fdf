"""The baselines on which delivery is measured, summed by place for the coming week."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, days_between
from features.clock import to_clock, to_periods
from features.event_terms import DIRECTIONS
from features.membership import in_places
from features.threads import thread_map
from market.baselines.event import EventBaseline, event_baseline
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import BaselineMethod, MethodInput
from market.baselines.usual import usual_window
from market.settlement.flooring import NETS, flooring_gains
from pipelines.forecast.outlook import DAYS_AHEAD, PlaceBaselines, is_forecast_method
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from storage.baselines import load_baselines
from storage.errors import BadInputError
from storage.products import load_product, product_names
from storage.resources import raise_if_shortage
from storage.runs import Run

# Flooring is measured on this many of the latest days, and meters of the largest shard.
FLOORING_DAYS, FLOORING_METERS = 28, 500


@dataclass(frozen=True)
class BidMethod:
    """A method, the direction that it is for, and whether any product floors delivery on it."""

    method: BaselineMethod
    direction: str
    is_floored: bool


def save_place_baselines(run: Run, places: list[str]) -> None:
    """Save the baselines of the customers' method, and of every product's.

    One that cannot be made is left out. A bid that needs it tries again, and gives the reason.
    """
    workspace, is_floored = run.workspace, {run.workspace.settings.settlement.method: False}
    for name in product_names(workspace.home):
        with suppress(BadInputError):
            product = load_product(workspace.home, name)
            before = is_floored.get(product.baseline, False)
            is_floored[product.baseline] = before or product.floor != "never"
    wanted: list[BidMethod] = []
    for name in (name for name in is_floored if not is_forecast_method(name)):
        with suppress(BadInputError):
            method = find_method(workspace, name)
            # Nominations come in until the deadline, so any that were kept would be stale.
            if MethodInput.NOMINATIONS not in method.needs:
                directions = DIRECTIONS if MethodInput.ASSETS in method.needs else DIRECTIONS[:1]
                wanted += [BidMethod(method, each, is_floored[name]) for each in directions]
    for each, made in zip(wanted, place_baselines(run, places, wanted), strict=True):
        if isinstance(made, PlaceBaselines):
            is_one_way = MethodInput.ASSETS in each.method.needs
            for direction in [each.direction] if is_one_way else DIRECTIONS:
                made.save(run, each.method.name, direction)


def place_baselines(
    run: Run, places: list[str], wanted: list[BidMethod]
) -> list[PlaceBaselines | Exception]:
    """Return each method's baselines for the homes that the run forecast, or why it has none."""
    last_known = run.day - run.workspace.settings.reading_lag_days * DAY
    portfolio = SettlementPortfolio(run.workspace, run.marts, last_known)
    shards = sorted(run.marts.shards, key=lambda shard: -len(portfolio.shards[shard]))
    sum_shard = partial(_sum_shard, run, portfolio, places, wanted, shards[0])
    by_shard = filter(None, thread_map(sum_shard, shards if wanted else []))
    return [_combined(parts) for parts in zip(*by_shard, strict=True)]


def _sum_shard(
    run: Run,
    portfolio: SettlementPortfolio,
    places: list[str],
    wanted: list[BidMethod],
    largest: int,
    shard: int,
) -> list[PlaceBaselines | Exception]:
    if (published := load_baselines(run.folder, shard)) is None:
        return []
    (units, forecast_kwh), calendar = published, portfolio.calendar
    is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
    units, by_clock = units[is_summed], to_clock(forecast_kwh[is_summed, None], [run.day], calendar)
    days, last = days_between(run.day, run.day + DAYS_AHEAD * DAY), portfolio.last_known
    past = days_between(last - (FLOORING_DAYS - 1) * DAY, last) if shard == largest else []
    methods = [each.method for each in wanted]
    meters, _ = portfolio.read_shard(shard, [*past, *days][0], days[-1], methods)
    meters = meters.screen(meters, days[0], days[-1]) if meters.screen else meters
    ids, homes = pd.Index(units["unit_id"]), units["homes"].clip(lower=1).to_numpy(float)
    rows = pd.Index(meters.panel.unit_ids).get_indexer(ids)
    is_in = in_places(units, places).astype(float)

    def summed(each: BidMethod) -> PlaceBaselines:
        portfolio.check_inputs(each.method)
        kwh = np.zeros((len(places), len(days), MAX_PERIODS))
        lacking_homes, unit_kwh = np.zeros(kwh.shape[:2]), np.zeros(len(units))
        for index, day in enumerate(days):
            own = _baseline(portfolio, each, meters, day).kwh[rows]
            periods = slice(own.shape[1])
            stand_in = np.nan_to_num(to_periods(by_clock, [day], calendar)[:, 0, periods])
            kwh[:, index, periods] = is_in @ np.where(np.isnan(own), stand_in, own)
            lacking_homes[:, index] = is_in @ (homes * np.isnan(own).any(axis=1))
            unit_kwh += np.nan_to_num(own).mean(axis=1) / len(days)
        gains = _gains(portfolio, each, meters, rows, past if each.is_floored else [])
        return PlaceBaselines(
            kwh,
            lacking_homes,
            meters=is_in.sum(axis=1),
            gains=np.reshape(list(gains.values()), (-1, CLOCK_SLOTS, len(NETS))),
            is_working=np.array([calendar.is_working(day) for day in gains], bool),
            unit_kwh=pd.Series(unit_kwh, ids).iloc[: 0 if each.method.history_days else None],
        )

    made: list[PlaceBaselines | Exception] = []
    for each in wanted:
        try:
            made.append(summed(each))
        except Exception as error:  # whatever one method does, the day must still be published
            raise_if_shortage(error)
            made.append(error)
    return made


def _baseline(
    portfolio: SettlementPortfolio, wanted: BidMethod, meters: Meters, day: date
) -> EventBaseline:
    method, calendar = wanted.method, portfolio.calendar
    window = EventWindow(calendar.at(day), calendar.at(day + DAY), is_event=False)
    if method.uses_window or method.adjustment:
        window = usual_window(portfolio.events, day, calendar)
    return event_baseline(method, meters, replace(window, direction=wanted.direction))


def _gains(
    portfolio: SettlementPortfolio, wanted: BidMethod, meters: Meters, rows: Ints, days: list[date]
) -> dict[date, Floats]:
    """Return the `flooring_gains` of each day on which most meters were read, and in no event."""
    rows, gains = rows[:: len(rows) // FLOORING_METERS + 1], {}
    if days and not wanted.method.needs and not wanted.method.adjustment:
        # Such a rule reads the panel alone, so it can be spared the other meters.
        meters, rows = Meters(meters.panel.select(rows)), np.arange(len(rows))
    for day in (day for day in days if day > meters.panel.first_day):
        found = _baseline(portfolio, wanted, meters, day)
        is_used = (np.isfinite(found.kwh - found.metered_kwh) & ~found.is_defaulted).all(axis=1)
        used = rows[(is_used & ~meters.panel.is_event_day[:, meters.panel.index(day)])[rows]]
        if 2 * len(used) > len(rows) and len(found.starts) == CLOCK_SLOTS:
            gains[day] = flooring_gains(found.kwh[used], found.metered_kwh[used])
    return gains


def _combined(parts: tuple[PlaceBaselines | Exception, ...]) -> PlaceBaselines | Exception:
    """Return the sum of the shards' baselines, with the first one's gains, or the first error."""
    made = [part for part in parts if isinstance(part, PlaceBaselines)]
    if len(made) < len(parts):
        return next(part for part in parts if isinstance(part, Exception))
    return replace(
        made[0],
        kwh=np.sum([part.kwh for part in made], axis=0),
        lacking_homes=np.sum([part.lacking_homes for part in made], axis=0),
        meters=np.sum([part.meters for part in made], axis=0),
        unit_kwh=pd.concat([part.unit_kwh for part in made]),
    )
