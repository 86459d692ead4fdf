"""Schedule a day's offers against its prices, events and limits, and aggregate them."""

from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY
from market.aggregation.start_alignment import Aggregation, aggregate
from market.offers.batch import HOUR_S, OfferBatch, Schedule, to_seconds
from market.scheduling.comfort import comfort_by_start
from market.scheduling.commitment import committed, optimise_without_loss
from market.scheduling.limits import UnsolvableError
from market.scheduling.optimise import Objective, optimise
from market.scheduling.prices import FOREVER_S, Prices, format_instant
from market.scheduling.spot import costs
from pipelines.inputs import ForecastInputs
from pipelines.offers.grid import broken_limits, dispatched_events, prices_by_events, with_events
from pipelines.offers.planning import recent_idle_times, similarity_from
from pipelines.offers.prices import day_bounds_s, loaded_prices
from pipelines.offers.standing import standing_schedules
from storage.runs import Run, RunFiles

STAGE = "schedule"


def schedule_offers(run: Run, daily: RunFiles | None = None, now: datetime | None = None) -> None:
    """Save `aggregates`, and `schedules` with a row for each slice of each offer.

    The offers are the run's own, or else those of a published `daily` run, for which the next day's
    prices count too. What has begun by `now` stays as it was scheduled.
    """
    source = daily or run
    if not source.has("offers") or (offers := source.load("offers")).empty:
        run.report(STAGE, "skipped: there are no offers")
        return
    inputs, notes = ForecastInputs.for_run(run), list[str]()
    try:
        prices = _day_ahead_prices(inputs, run.day + DAY if daily else run.day)
    except ValueError as error:
        advice = "They are scheduled when the prices come, or by `flexcast reschedule`."
        run.report(STAGE, f"waiting: {error}", [f"Offers wait, as {error}. {advice}"])
        return

    schedule, is_scheduled = _schedule(run, offers, now, prices.cautious(), notes)
    if not is_scheduled.any():
        run.report(STAGE, "skipped: no offer could be scheduled", notes)
        return
    if late := int((~prices.covers(schedule.offers, prices.import_per_mwh)).sum()):
        notes.append(f"Offers with unpriced hours, taken at the dearest known price: {late:,}.")
    aggregation = aggregate(schedule, similarity_from(inputs.settings.scheduling))
    aggregates, schedules = _to_frames(offers[is_scheduled], aggregation, prices, run.day)
    run.save("aggregates", aggregates)
    run.save("schedules", schedules)
    line = f"{run.day}: {aggregates['members'].sum():,} offers in {len(aggregates):,} aggregates"
    run.report(STAGE, line, notes)


def _day_ahead_prices(inputs: ForecastInputs, last: date) -> Prices:
    """Return the prices to `last`. Raises `ValueError` unless they cover the delivery day."""
    if (prices := loaded_prices(inputs.marts, inputs.day, last, inputs.calendar)) is None:
        raise ValueError(f"there are no prices for {inputs.day}")
    start_s, end_s = day_bounds_s(inputs.day, inputs.day, inputs.calendar)
    # The British auctions' day ends at 23:00.
    is_needed = (prices.edges_s[1:] > start_s) & (prices.start_s < end_s - HOUR_S)
    if (gaps := prices.start_s[is_needed & np.isnan(prices.import_per_mwh)]).size:
        gap = format_instant(max(gaps[0], start_s))
        raise ValueError(f"{prices.import_column} is missing from {gap}")
    return prices


def _schedule(
    run: Run, offers: pd.DataFrame, now: datetime | None, prices: Prices, notes: list[str]
) -> tuple[Schedule, Bools]:
    """Return the schedule, and which offers are in it."""
    inputs, settings = ForecastInputs.for_run(run), run.workspace.settings.scheduling
    units = inputs.units.reindex(offers["unit_id"])
    places = units[settings.location].fillna("unassigned").to_numpy(object)
    whole = OfferBatch.from_frame(offers.assign(location=places))
    now_s = int(now.timestamp()) if now else -FOREVER_S
    has_opened, usual = whole.earliest_s <= now_s, whole.unmoved()
    kept = standing_schedules(run.workspace, run.day if now else None)
    is_kept = has_opened & offers["offer_id"].isin(kept["offer_id"]).to_numpy()
    if missed := (has_opened & ~is_kept).sum():
        notes.append(f"Offers that opened with no schedule, and count as left alone: {missed:,}.")
    so_far = usual.replacing(is_kept, _from_rows(whole[is_kept], kept))
    batch = committed(so_far, now_s)
    schedule = standing = Schedule(batch, usual.shift_steps, so_far.kwh)

    idle_times = recent_idle_times(inputs) if settings.objective == "comfort" else None
    events, is_member = dispatched_events(inputs, units)
    for alike, own_prices in prices_by_events(prices, events, is_member):
        part, objective = batch[alike], Objective()
        if idle_times is not None:
            objective = Objective(
                comfort=comfort_by_start(part, units.index[alike].to_numpy(), idle_times)
            )
        schedule = schedule.replacing(alike, optimise(part, own_prices, objective).schedule)

    if unknown := sorted(set(settings.limits_kw) - set(inputs.units["substation_id"])):
        notes.append(f"No unit is at these substations of limits_kw: {', '.join(unknown)}.")
    substations, is_scheduled = units["substation_id"].to_numpy(object), np.ones(len(batch), bool)
    for name, limit in broken_limits(run, schedule, usual, substations, now_s).items():
        shares = substations == name
        # The solver takes one price, so these offers all heed any event that one of them is in.
        heeded = with_events(prices, events.iloc[np.flatnonzero(is_member[:, shares].any(axis=1))])
        objective = Objective(limits=[limit], solver_seconds=settings.solver_seconds)
        cost = partial(_own_costs, prices_by_events(prices, events, is_member[:, shares]))
        try:
            result = optimise_without_loss(batch[shares], heeded, objective, cost)
        except UnsolvableError as error:
            notes.append(f"The {shares.sum():,} offers at {name!r} are not scheduled. {error}")
            is_scheduled &= ~shares | is_kept  # one that is under way keeps what it has
            schedule = schedule.replacing(shares, standing[shares])
        else:
            notes.extend(f"At {name!r}: {note}" for note in result.notes)
            schedule = schedule.replacing(shares, result.schedule)
    return schedule[is_scheduled], is_scheduled


def _own_costs(groups: list[tuple[Bools, Prices]], schedule: Schedule) -> Floats:
    """Return each offer's cost at the prices of its group."""
    return np.asarray(sum(alike * costs(schedule, prices) for alike, prices in groups))


def _from_rows(offers: OfferBatch, schedules: pd.DataFrame) -> Schedule:
    """Return the schedule that these offers have among the rows of `schedules`."""
    rows = schedules.set_index("offer_id").loc[list(offers.ids)]
    start_s = to_seconds(rows["ts"])[offers.first_slice]
    return Schedule(offers, (start_s - offers.earliest_s) // offers.step_s, rows["kwh"].to_numpy())


def _to_frames(
    offers: pd.DataFrame, aggregation: Aggregation, published: Prices, day: date
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of `aggregates` and of `schedules`."""
    aggregated, planned = aggregation.summed, aggregation.planned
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
    schedules = planned.to_frame().assign(
        unit_id=offers["unit_id"].array[member],
        aggregate_id=aggregates["aggregate_id"].array[aggregation.group[member]],
        is_price_known=np.isfinite(published.mean_import(*planned.spans_s())),
    )
    return aggregates, schedules
