"""What scheduling the portfolio's devices would have saved over a past period."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import DAY, days_between
from features.membership import can_take_part
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.comfort import comfort_of_starts, waits_of
from market.scheduling.imbalance import Imbalance
from market.scheduling.plan import Objective, optimise
from market.scheduling.prices import Prices
from market.value.replay import account, cycles_as_offers, discomfort, follow
from pipelines.inputs import ForecastInputs
from pipelines.inputs.origin import SPAN_NAMES
from pipelines.offers.flex_offers import past_offers
from pipelines.offers.planning import cycles_with_waits, device_waits
from pipelines.offers.prices import day_ahead
from pipelines.offers.schedule import WAITS_DAYS
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace
from studies.schedule_files import UPPER_BOUND


def replay(
    workspace: Workspace, prices: Prices, first: date | None, last: date | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each objective, and notes. By default, from 56 days after the first run."""
    inputs = ForecastInputs(Marts.open(workspace), workspace.settings, date.max)
    every = inputs.marts.table("device_runs").rename(columns=SPAN_NAMES)
    every = cycles_with_waits(every, inputs.units[can_take_part(inputs.units)])
    if every.empty:
        raise BadInputError("There are no runs of EVs or wet appliances to replay. Load `runs`.")
    every["date"] = every["start"].dt.tz_convert(inputs.settings.timezone).dt.date
    first = max(first or every["date"].min() + WAITS_DAYS * DAY, every["date"].min())
    last = min(last or date.max, every["date"].max())
    offers, runs, notes = _priced_days(inputs, prices, every, first, last)

    batch, real = OfferBatch.of(offers), cycles_as_offers(runs)
    plans = _day_ahead_plans(inputs, offers, prices)
    cheapest = optimise(real, prices, Objective()).schedule
    cases: list[tuple[str, str, Schedule, Schedule, Imbalance | None]] = [
        (name, "spot", plan, cheapest, None) for name, plan in plans.items()
    ]
    if prices.has_imbalance.any():
        objective = Objective(Imbalance.as_published(prices), method="greedy")
        plan, best = (optimise(each, prices, objective).schedule for each in (batch, real))
        cases.append(("imbalance-cost", "regulating", plan, best, objective.imbalance))
        notes.append(UPPER_BOUND)
    else:
        notes.append("The prices have no imbalance, so wrong forecasts are not charged for.")

    rows, waits = [], waits_of(every["unit_id"], every["wait_hours"])
    for name, market, plan, best, imbalance in cases:
        outcome = follow(plan, offers["unit_id"].to_numpy(object), real)
        money = account(outcome, offers["probability"].to_numpy(float), best, prices, imbalance)
        rows.append({"objective": name, "market": market, **money, **discomfort(outcome, waits)})
    return pd.DataFrame(rows), notes


def _priced_days(
    inputs: ForecastInputs, prices: Prices, runs: pd.DataFrame, first: date, last: date
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The offers and runs of the days on which all of them have prices."""
    values = prices.spot_per_mwh
    if prices.has_imbalance.any():
        values = np.where(prices.has_imbalance, values, np.nan)
    priced = pd.to_datetime(prices.edges[:-1][np.isfinite(values)], unit="s", utc=True)
    days = sorted(
        set(days_between(first, last)) & set(priced.tz_convert(inputs.settings.timezone).date)
    )
    if not days:
        raise BadInputError(
            f"No day from {first} to {last} has both runs and prices. Check --from, --to and "
            "--prices; --prices-weeks-back lays prices of other dates over the runs."
        )
    offers = past_offers(inputs, days[0], days[-1])
    offers, runs = offers[offers["date"].isin(days)], runs[runs["date"].isin(days)]

    def unpriced(rows: pd.DataFrame, batch: OfferBatch) -> set[date]:
        return set(rows["date"][~prices.covers(batch, values)])

    kept = (
        set(days) - unpriced(offers, OfferBatch.of(offers)) - unpriced(runs, cycles_as_offers(runs))
    )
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


def _day_ahead_plans(
    inputs: ForecastInputs, offers: pd.DataFrame, prices: Prices
) -> dict[str, Schedule]:
    """Each day's offers, planned on what was known then. One that lacks prices stays unmoved."""
    batch, repeat = OfferBatch.of(offers), inputs.settings.scheduling.repeat_prices
    plans = dict.fromkeys(["spot", "comfort"], batch.unmoved())
    for day in offers["date"].unique():
        then, seen = (
            replace(inputs, day=day),
            day_ahead(prices, day, inputs.calendar, repeat=repeat),
        )
        is_planned: Bools = (offers["date"] == day).to_numpy() & seen.covers(
            batch, seen.spot_per_mwh
        )
        part, waits = (
            batch[is_planned],
            device_waits(then.runs(day - WAITS_DAYS * DAY), inputs.units),
        )
        comfort = comfort_of_starts(part, offers["unit_id"][is_planned].to_numpy(object), waits)
        for name, objective in [("spot", Objective()), ("comfort", Objective(comfort=comfort))]:
            plans[name] = plans[name].replacing(
                is_planned, optimise(part, seen, objective).schedule
            )
    return plans
