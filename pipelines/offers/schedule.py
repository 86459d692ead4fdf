"""The daily job's step: aggregate the day's offers, and schedule them against its prices."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import DAY
from market.offers.batch import OfferBatch
from market.scheduling.comfort import comfort_of_starts
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.plan import Objective, SchedulingResult, optimise
from market.scheduling.prices import HOUR, Prices, shown
from pipelines.inputs import ForecastInputs
from pipelines.offers.planning import device_waits, similarity_of
from pipelines.offers.prices import day_ahead, seconds_between
from storage.runs import Run

STAGE = "schedule"
WAITS_DAYS = 56


def schedule_offers(run: Run) -> None:
    """Saves `aggregates`, and `schedules` with a row for each slice of each offer."""
    if not run.has("offers") or (offers := run.load("offers")).empty:
        run.report(STAGE, "skipped: there are no offers")
        return
    inputs, settings = ForecastInputs.of(run), run.workspace.settings.scheduling
    try:
        published = _days_prices(inputs)
    except ValueError as error:
        run.report(STAGE, f"skipped: {error}", [f"No offer is scheduled: {error}."])
        return
    prices = published.repeated() if settings.repeat_prices else published
    batch, notes = OfferBatch.of(offers), []
    is_priced = prices.covers(batch, prices.spot_per_mwh)
    if unpriced := int((~is_priced).sum()):
        notes.append(f"Offers not scheduled, because the prices end before they do: {unpriced:,}.")
    if late := int((is_priced & ~published.covers(batch, published.spot_per_mwh)).sum()):
        notes.append(
            f"Offers that outlast the day's prices, which are repeated for them: {late:,}."
        )

    plans = list(_plans(inputs, offers[is_priced], prices, notes))
    if not plans:
        run.report(STAGE, "skipped: no offer could be scheduled", notes)
        return
    aggregates, schedules = (
        pd.concat(frames, ignore_index=True)
        for frames in zip(*(_frames(*plan, published, run.day) for plan in plans), strict=True)
    )
    run.save("aggregates", aggregates)
    run.save("schedules", schedules)
    line = f"{aggregates['members'].sum():,} offers in {len(aggregates):,} aggregates"
    run.report(STAGE, line, notes)


def _days_prices(inputs: ForecastInputs) -> Prices:
    day, calendar = inputs.day, inputs.calendar
    ts = ds.field("ts")
    rows = inputs.marts.table(
        "prices", (ts >= calendar.at(day - DAY)) & (ts < calendar.at(day + DAY))
    )
    if (rows["ts"] >= calendar.at(day)).sum() < 2:
        raise ValueError(f"there are no prices for {day}")
    prices = day_ahead(Prices.of(rows), day, calendar, repeat=False)
    start, end = seconds_between(day, day, calendar)
    # The British auctions' day ends at 23:00.
    is_needed = (prices.edges[1:] > start) & (prices.edges[:-1] < end - HOUR)
    if (gaps := prices.edges[:-1][is_needed & np.isnan(prices.spot_per_mwh)]).size:
        raise ValueError(f"the prices for {day} are missing from {shown(max(gaps[0], start))}")
    return prices


def _plans(
    inputs: ForecastInputs, offers: pd.DataFrame, prices: Prices, notes: list[str]
) -> Iterator[tuple[pd.DataFrame, SchedulingResult]]:
    """One for the offers under no limit, and one for each substation whose limit can be kept."""
    settings, units = inputs.settings.scheduling, inputs.units.loc[offers["unit_id"]]
    substation = units["substation_id"].to_numpy(object)
    similarity, objective = (
        similarity_of(settings),
        Objective(solver_seconds=settings.solver_seconds),
    )
    if unknown := sorted(set(settings.limits_kw) - set(inputs.units["substation_id"])):
        notes.append(f"No unit is at these substations of limits_kw: {', '.join(unknown)}.")

    places = units[settings.location].fillna("unassigned").to_numpy(object)
    free = offers.assign(location=places)[~units["substation_id"].isin(settings.limits_kw).array]
    if len(free):
        batch, comfort = OfferBatch.of(free), None
        if settings.objective == "comfort":
            waits = device_waits(inputs.runs(inputs.day - WAITS_DAYS * DAY), inputs.units)
            comfort = comfort_of_starts(batch, free["unit_id"].to_numpy(object), waits)
        yield free, optimise(batch, prices, replace(objective, comfort=comfort), similarity)

    # An aggregate moves as one, which is how a limit gets broken. So these stay apart.
    apart = replace(similarity, max_members=1)
    for name, kw in settings.limits_kw.items():
        if (held := offers[substation == name].assign(location=name)).empty:
            continue
        try:
            plan = optimise(
                OfferBatch.of(held), prices, replace(objective, limits=[Limit(kw)]), apart
            )
        except UnsolvableError as error:
            notes.append(f"The {len(held):,} offers at {name!r} are not scheduled. {error}")
        else:
            notes.extend(f"At {name!r}: {note}" for note in plan.notes)
            yield held, plan


def _frames(
    offers: pd.DataFrame, plan: SchedulingResult, published: Prices, day: date
) -> tuple[pd.DataFrame, pd.DataFrame]:
    aggregation, whole = plan.aggregation, plan.aggregate_schedule
    assert aggregation is not None
    assert whole is not None
    aggregates = whole.offers.frame().rename(columns={"offer_id": "aggregate_id"})
    aggregates = aggregates.assign(
        aggregate_id=f"{day}-" + aggregates["aggregate_id"],
        members=np.bincount(aggregation.group),
        homes=offers.get("home_id", offers["unit_id"]).groupby(aggregation.group).nunique().array,
        probability=aggregation.mean(offers["probability"].to_numpy()).clip(0, 1),
        **aggregation.losses(),
        start=whole.rows()["ts"].array[whole.offers.first],
        slice_kwh=[kwh.tolist() for kwh in np.split(whole.kwh, whole.offers.first[1:])],
    )
    owner = aggregation.members.owner
    schedules = plan.schedule.rows().assign(
        unit_id=offers["unit_id"].array[owner],
        aggregate_id=aggregates["aggregate_id"].array[aggregation.group[owner]],
        is_price_known=np.isfinite(published.spot_over(*plan.schedule.spans())),
    )
    return aggregates, schedules
