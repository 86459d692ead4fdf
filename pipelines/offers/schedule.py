"""The daily job's step: aggregate the day's offers, and schedule them against its prices."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import DAY
from market.offers.batch import HOUR_S, OfferBatch
from market.scheduling.comfort import comfort_by_start
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.optimise import Objective, SchedulingResult, optimise
from market.scheduling.prices import Prices, format_instant
from pipelines.inputs import ForecastInputs
from pipelines.offers.planning import recent_idle_times, similarity_from
from pipelines.offers.prices import day_ahead_prices, day_bounds_s
from storage.runs import Run

STAGE = "schedule"


def schedule_offers(run: Run) -> None:
    """Save `aggregates`, and `schedules` with a row for each slice of each offer."""
    if not run.has("offers") or (offers := run.load("offers")).empty:
        run.report(STAGE, "skipped: there are no offers")
        return
    inputs, settings = ForecastInputs.for_run(run), run.workspace.settings.scheduling
    try:
        published = _published_prices(inputs)
    except ValueError as error:
        run.report(STAGE, f"skipped: {error}", [f"No offer is scheduled: {error}."])
        return
    prices = published.repeated() if settings.repeat_prices else published
    batch, notes = OfferBatch.from_frame(offers), []
    is_priced = prices.covers(batch, prices.import_per_mwh)
    if unpriced := int((~is_priced).sum()):
        notes.append(f"Offers not scheduled, because the prices end before they do: {unpriced:,}.")
    if n := int((is_priced & ~published.covers(batch, published.import_per_mwh)).sum()):
        notes.append(f"Offers that outlast the day's prices, which are repeated for them: {n:,}.")

    results = list(_optimise_by_limit(inputs, offers[is_priced], prices, notes))
    if not results:
        run.report(STAGE, "skipped: no offer could be scheduled", notes)
        return
    tables = zip(*(_to_frames(*result, published, run.day) for result in results), strict=True)
    aggregates, schedules = (pd.concat(parts, ignore_index=True) for parts in tables)
    run.save("aggregates", aggregates)
    run.save("schedules", schedules)
    line = f"{aggregates['members'].sum():,} offers in {len(aggregates):,} aggregates"
    run.report(STAGE, line, notes)


def _published_prices(inputs: ForecastInputs) -> Prices:
    """Return the day-ahead prices. Raises `ValueError` unless they cover the delivery day."""
    day, calendar, ts = inputs.day, inputs.calendar, ds.field("ts")
    is_known = (ts >= calendar.at(day - DAY)) & (ts < calendar.at(day + DAY))
    rows = inputs.marts.table("prices", is_known)
    if (rows["ts"] >= calendar.at(day)).sum() < 2:
        raise ValueError(f"there are no prices for {day}")
    prices = day_ahead_prices(Prices.from_frame(rows), day, calendar)
    start_s, end_s = day_bounds_s(day, day, calendar)
    # The British auctions' day ends at 23:00.
    is_needed = (prices.edges_s[1:] > start_s) & (prices.start_s < end_s - HOUR_S)
    if (gaps := prices.start_s[is_needed & np.isnan(prices.import_per_mwh)]).size:
        gap = format_instant(max(gaps[0], start_s))
        raise ValueError(f"the prices for {day} are missing from {gap}")
    return prices


def _optimise_by_limit(
    inputs: ForecastInputs, offers: pd.DataFrame, prices: Prices, notes: list[str]
) -> Iterator[tuple[pd.DataFrame, SchedulingResult]]:
    """Yield the offers under no limit with their result, then those of each limited substation."""
    settings, units = inputs.settings.scheduling, inputs.units.loc[offers["unit_id"]]
    substation = units["substation_id"].to_numpy(object)
    similarity = similarity_from(settings)
    if unknown := sorted(set(settings.limits_kw) - set(inputs.units["substation_id"])):
        notes.append(f"No unit is at these substations of limits_kw: {', '.join(unknown)}.")

    locations = units[settings.location].fillna("unassigned").to_numpy(object)
    is_limited = units["substation_id"].isin(settings.limits_kw).to_numpy()
    free = offers.assign(location=locations)[~is_limited]
    if len(free):
        batch, comfort = OfferBatch.from_frame(free), None
        if settings.objective == "comfort":
            idle_times = recent_idle_times(inputs)
            comfort = comfort_by_start(batch, free["unit_id"].to_numpy(object), idle_times)
        yield free, optimise(batch, prices, Objective(comfort=comfort), similarity)

    # An aggregate moves as one, which would break a limit, so each of these offers stays alone.
    singly = replace(similarity, max_members=1)
    for name, kw in settings.limits_kw.items():
        if (limited := offers[substation == name].assign(location=name)).empty:
            continue
        objective = Objective(limits=[Limit(kw)], solver_seconds=settings.solver_seconds)
        try:
            result = optimise(OfferBatch.from_frame(limited), prices, objective, singly)
        except UnsolvableError as error:
            notes.append(f"The {len(limited):,} offers at {name!r} are not scheduled. {error}")
        else:
            notes.extend(f"At {name!r}: {note}" for note in result.notes)
            yield limited, result


def _to_frames(
    offers: pd.DataFrame, result: SchedulingResult, published: Prices, day: date
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a result's rows of `aggregates` and of `schedules`."""
    aggregation, aggregated = result.aggregation, result.aggregate_schedule
    assert aggregation is not None
    assert aggregated is not None
    aggregates = aggregated.offers.to_frame().rename(columns={"offer_id": "aggregate_id"})
    aggregates = aggregates.assign(
        aggregate_id=f"{day}-" + aggregates["aggregate_id"],
        members=np.bincount(aggregation.group),
        homes=offers.get("home_id", offers["unit_id"]).groupby(aggregation.group).nunique().array,
        probability=aggregation.mean(offers["probability"].to_numpy()).clip(0, 1),
        **aggregation.flexibility_loss(),
        start=aggregated.to_frame()["ts"].array[aggregated.offers.first_slice],
        slice_kwh=pd.Series(aggregated.offers.list_by_offer(aggregated.kwh)),
    )
    member = aggregation.members.slice_offer
    schedules = result.schedule.to_frame().assign(
        unit_id=offers["unit_id"].array[member],
        aggregate_id=aggregates["aggregate_id"].array[aggregation.group[member]],
        is_price_known=np.isfinite(published.mean_import(*result.schedule.spans_s())),
    )
    return aggregates, schedules
