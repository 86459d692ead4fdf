"""What scheduling the portfolio's devices would have saved over a past period."""

from dataclasses import replace
from datetime import date, time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from features.calendar import DAY, days_between
from features.devices.cycles import EV
from features.membership import can_take_part
from market.offers.batch import OfferBatch, Schedule, to_instants
from market.scheduling.comfort import comfort_by_start, idle_times_by_unit
from market.scheduling.imbalance import Imbalance
from market.scheduling.optimise import Objective, optimise
from market.scheduling.prices import Prices
from market.value.replay import comfort_metrics, cycles_as_offers, follow_schedule, saving_metrics
from pipelines.inputs import ForecastInputs
from pipelines.inputs.origin import SPAN_NAMES
from pipelines.offers.flex_offers import past_offers
from pipelines.offers.planning import IDLE_HISTORY_DAYS, recent_idle_times, with_idle_hours
from pipelines.offers.prices import day_bounds_s
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace
from studies.value.plug_ins import PRICES_HOUR, replay_plug_ins
from studies.value.study import UPPER_BOUND


def replay(
    workspace: Workspace, prices: Prices, first: date | None, last: date | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row of savings and comfort for each objective, and notes.

    By default the replay starts eight weeks after the first cycle, and ends with the last.
    """
    inputs = ForecastInputs(Marts.open(workspace), workspace.settings, date.max)
    history = inputs.marts.table("device_runs").rename(columns=SPAN_NAMES)
    history = with_idle_hours(history, inputs.units[can_take_part(inputs.units)])
    if history.empty:
        raise BadInputError("There are no runs of EVs or wet appliances to replay. Load `runs`.")
    history["date"] = history["start"].dt.tz_convert(inputs.settings.timezone).dt.date
    first = max(first or history["date"].min() + IDLE_HISTORY_DAYS * DAY, history["date"].min())
    last = min(last or date.max, history["date"].max())
    cycles = history[history["date"].between(first, last)]
    is_ev = cycles["asset_class"] == EV
    rows, notes = replay_plug_ins(inputs, prices, cycles[is_ev], history)
    if not is_ev.all():
        rows += _replay_appliances(inputs, prices, history, first, last, notes)
    if not rows:
        raise BadInputError(
            f"No day from {first} to {last} has runs, offers and prices. Check --from, --to and "
            "--prices; --prices-weeks-back lays prices of other dates over the runs."
        )
    if not prices.has_imbalance.any():
        notes.append("The prices have no imbalance, so wrong forecasts are not charged for.")
    return pd.DataFrame(rows), [*notes, "Money is for the whole period, in the prices' currency."]


def _replay_appliances(
    inputs: ForecastInputs,
    prices: Prices,
    history: pd.DataFrame,
    first: date,
    last: date,
    notes: list[str],
) -> list[dict[str, Any]]:
    """Return a row for each objective of the day-ahead schedules, or none if no day has prices."""
    cycles = history[history["asset_class"] != EV]
    if not (priced := _priced_days(inputs, prices, cycles, first, last, notes)):
        return []
    offers, cycles = priced
    batch, actual = OfferBatch.from_frame(offers), cycles_as_offers(cycles)
    schedules = _day_ahead_schedules(inputs, offers, batch, prices)
    cheapest = optimise(actual, prices, Objective()).schedule
    cases: list[tuple[str, str, Schedule, Schedule, Imbalance | None]] = [
        (name, "spot", planned, cheapest, None) for name, planned in schedules.items()
    ]
    if prices.has_imbalance.any():
        objective = Objective(Imbalance.as_published(prices), method="greedy")
        planned, perfect = (optimise(each, prices, objective).schedule for each in (batch, actual))
        cases.append(("imbalance-cost", "regulating", planned, perfect, objective.imbalance))
        notes.append(UPPER_BOUND)

    rows, idle_times = [], idle_times_by_unit(history["unit_id"], history["idle_hours"])
    probability = offers["probability"].to_numpy(float)
    for name, market, planned, perfect, imbalance in cases:
        outcome = follow_schedule(planned, offers["unit_id"].to_numpy(object), actual)
        money = saving_metrics(outcome, probability, perfect, prices, imbalance)
        comfort = comfort_metrics(outcome, idle_times)
        rows.append({"objective": name, "market": market, **money, **comfort})
    return rows


def _priced_days(
    inputs: ForecastInputs,
    prices: Prices,
    cycles: pd.DataFrame,
    first: date,
    last: date,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return the offers and cycles of the days on which all of them have prices, if any do."""
    values = prices.import_per_mwh
    if prices.has_imbalance.any():
        values = np.where(prices.has_imbalance, values, np.nan)
    priced = to_instants(prices.start_s[np.isfinite(values)]).tz_convert(inputs.settings.timezone)
    days = sorted(set(days_between(first, last)) & set(priced.date))
    if not days:
        return None
    offers = past_offers(inputs, days[0], days[-1])
    offers = offers[offers["asset_class"] != EV]
    offers, cycles = offers[offers["date"].isin(days)], cycles[cycles["date"].isin(days)]
    kept = set(days) - set(offers["date"][~prices.covers(OfferBatch.from_frame(offers), values)])
    kept -= set(cycles["date"][~prices.covers(cycles_as_offers(cycles), values)])
    offers, cycles = offers[offers["date"].isin(kept)], cycles[cycles["date"].isin(kept)]
    if offers.empty or cycles.empty:
        return None
    notes.append(
        f"Replayed {len(offers):,} offers against {len(cycles):,} runs "
        f"({cycles['kwh'].sum():,.0f} kWh) of {cycles['unit_id'].nunique():,} appliances, on "
        f"{len(kept):,} days from {min(kept)} to {max(kept)}."
    )
    if left_out := (last - first).days + 1 - len(kept):
        notes.append(f"Days left out for want of prices: {left_out:,}.")
    return offers, cycles


def _day_ahead_schedules(
    inputs: ForecastInputs, offers: pd.DataFrame, batch: OfferBatch, prices: Prices
) -> dict[str, Schedule]:
    """Return each objective's schedule, on the prices that had come before each offer opened."""
    schedules, calendar = dict.fromkeys(["spot", "comfort"], batch.unmoved()), inputs.calendar
    for day, is_late in product(offers["date"].unique(), [False, True]):
        known = prices.during(*day_bounds_s(day - DAY, day + is_late * DAY, calendar)).cautious()
        opens_late = offers["earliest_start"] > calendar.at(day, time(PRICES_HOUR))
        is_planned = ((offers["date"] == day) & (opens_late == is_late)).to_numpy()
        part, unit_ids = batch[is_planned], offers["unit_id"][is_planned].to_numpy(object)
        comfort = comfort_by_start(part, unit_ids, recent_idle_times(replace(inputs, day=day)))
        for name, objective in [("spot", Objective()), ("comfort", Objective(comfort=comfort))]:
            schedule = optimise(part, known, objective).schedule
            schedules[name] = schedules[name].replacing(is_planned, schedule)
    return schedules
