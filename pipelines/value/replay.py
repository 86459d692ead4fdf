"""What scheduling the portfolio's devices would have saved over a past period."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import DAY, days_between
from features.membership import can_take_part
from market.offers.batch import Batch, Schedule
from market.scheduling.comfort import comfort_of_starts, waits_of
from market.scheduling.imbalance import Imbalance
from market.scheduling.plan import Aim, make_plan
from market.scheduling.prices import Prices
from market.value.replay import account, discomfort, follow, runs_as_offers
from pipelines.devices.offers import past_offers
from pipelines.known import Known
from pipelines.known.origin import SPAN_NAMES
from pipelines.schedule.daily import WAITS_DAYS
from pipelines.schedule.files import UPPER_BOUND
from pipelines.schedule.planning import device_waits, runs_with_waits
from pipelines.schedule.prices import day_ahead
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace


def replay(
    workspace: Workspace, prices: Prices, first: date | None, last: date | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each objective, and notes. By default, from 56 days after the first run."""
    known = Known(Marts.open(workspace), workspace.settings, date.max)
    every = known.marts.table("device_runs").rename(columns=SPAN_NAMES)
    every = runs_with_waits(every, known.units[can_take_part(known.units)])
    if every.empty:
        raise BadInputError("There are no runs of EVs or wet appliances to replay. Load `runs`.")
    every["date"] = every["start"].dt.tz_convert(known.settings.timezone).dt.date
    first = max(first or every["date"].min() + WAITS_DAYS * DAY, every["date"].min())
    last = min(last or date.max, every["date"].max())
    offers, runs, notes = _priced_days(known, prices, every, first, last)

    batch, real = Batch.of(offers), runs_as_offers(runs)
    plans = _day_ahead_plans(known, offers, prices)
    cheapest = make_plan(real, prices, Aim()).schedule
    cases: list[tuple[str, str, Schedule, Schedule, Imbalance | None]] = [
        (name, "spot", plan, cheapest, None) for name, plan in plans.items()
    ]
    if prices.has_imbalance.any():
        aim = Aim(Imbalance.as_published(prices), method="greedy")
        plan, best = (make_plan(each, prices, aim).schedule for each in (batch, real))
        cases.append(("imbalance-cost", "regulating", plan, best, aim.imbalance))
        notes.append(UPPER_BOUND)
    else:
        notes.append("The prices have no imbalance, so wrong forecasts are not charged for.")

    rows, waits = [], waits_of(every["unit_id"], every["wait_hours"])
    for objective, market, plan, best, imbalance in cases:
        outcome = follow(plan, offers["unit_id"].to_numpy(object), real)
        money = account(outcome, offers["probability"].to_numpy(float), best, prices, imbalance)
        rows.append(
            {"objective": objective, "market": market, **money, **discomfort(outcome, waits)}
        )
    return pd.DataFrame(rows), notes


def _priced_days(
    known: Known, prices: Prices, runs: pd.DataFrame, first: date, last: date
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The offers and runs of the days on which all of them have prices."""
    values = prices.spot_per_mwh
    if prices.has_imbalance.any():
        values = np.where(prices.has_imbalance, values, np.nan)
    priced = pd.to_datetime(prices.edges[:-1][np.isfinite(values)], unit="s", utc=True)
    days = sorted(
        set(days_between(first, last)) & set(priced.tz_convert(known.settings.timezone).date)
    )
    if not days:
        raise BadInputError(
            f"No day from {first} to {last} has both runs and prices. Check --from, --to and "
            "--prices; --prices-weeks-back lays prices of other dates over the runs."
        )
    offers = past_offers(known, days[0], days[-1])
    offers, runs = offers[offers["date"].isin(days)], runs[runs["date"].isin(days)]

    def unpriced(rows: pd.DataFrame, batch: Batch) -> set[date]:
        return set(rows["date"][~prices.covers(batch, values)])

    kept = set(days) - unpriced(offers, Batch.of(offers)) - unpriced(runs, runs_as_offers(runs))
    offers, runs = offers[offers["date"].isin(kept)], runs[runs["date"].isin(kept)]
    if offers.empty or runs.empty:
        raise BadInputError(
            f"No day from {first} to {last} has offers, runs, and prices to the end of their "
            "windows. Choose a longer period."
        )
    notes = [
        f"Replayed {len(offers):,} offers against {len(runs):,} runs ({runs['kwh'].sum():,.0f} "
        f"kWh) of {runs['unit_id'].nunique():,} devices, on {len(kept):,} days from {min(kept)} "
        f"to {max(kept)}. Money is for the whole period, in the prices' currency."
    ]
    if left_out := (last - first).days + 1 - len(kept):
        notes.append(f"Days left out for want of prices: {left_out:,}.")
    return offers, runs, notes


def _day_ahead_plans(known: Known, offers: pd.DataFrame, prices: Prices) -> dict[str, Schedule]:
    """Each day's offers, planned on what was known then. One that lacks prices stays unmoved."""
    batch, repeat = Batch.of(offers), known.settings.scheduling.repeat_prices
    plans = dict.fromkeys(["spot", "comfort"], batch.unmoved())
    for day in offers["date"].unique():
        then, seen = replace(known, day=day), day_ahead(prices, day, known.calendar, repeat=repeat)
        is_planned: Bools = (offers["date"] == day).to_numpy() & seen.covers(
            batch, seen.spot_per_mwh
        )
        part, waits = (
            batch[is_planned],
            device_waits(then.runs(day - WAITS_DAYS * DAY), known.units),
        )
        comfort = comfort_of_starts(part, offers["unit_id"][is_planned].to_numpy(object), waits)
        for name, aim in [("spot", Aim()), ("comfort", Aim(comfort=comfort))]:
            plans[name] = plans[name].replacing(is_planned, make_plan(part, seen, aim).schedule)
    return plans
