"""What the grid asks of a schedule: dispatched events, and substations' headroom."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import CLOCK_SLOTS, DAY, PERIOD_HOURS, clock_slots_at
from features.devices.cycles import EV
from features.membership import can_take_part
from market.offers.batch import PERIOD_S, Schedule, to_instants, to_seconds
from market.scheduling.limits import TOLERANCE_KW, Limit
from market.scheduling.prices import Prices
from pipelines.inputs import ForecastInputs
from pipelines.offers.standing import standing_schedules
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

PERIODS = 3 * CLOCK_SLOTS  # from the start of a day, in which its offers end


def dispatched_events(inputs: ForecastInputs, units: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
    """Return the events of the delivery day and the next, and event x unit: who is in each."""
    events = replace(inputs, day=inputs.day + DAY).events(since=inputs.day)
    events = events[events["status"] == "dispatched"]
    return events, inputs.members(units, events) if len(events) else np.zeros((0, len(units)), bool)


def with_events(prices: Prices, events: pd.DataFrame) -> Prices:
    """Return the prices for a device that is in these events.

    A kWh in a turn-down costs its reward too, and one in a turn-up earns it. An event with no
    reward is worth its revenue, or else the highest price.
    """
    per_kwh = events[["price_per_kwh", "revenue_per_kwh"]].astype(float)
    per_mwh = 1000 * per_kwh.where(per_kwh > 0).bfill(axis=1)["price_per_kwh"]
    per_mwh = per_mwh.fillna(np.nanmax(np.abs(prices.import_per_mwh)))
    sign = np.where(events["direction"] == "turn_down", 1, -1)
    starts_s, ends_s = to_seconds(events["start"]), to_seconds(events["end"])
    return prices.plus(starts_s, ends_s, sign * per_mwh.to_numpy())


def prices_by_events(
    prices: Prices, events: pd.DataFrame, is_member: Bools
) -> list[tuple[Bools, Prices]]:
    """Return each set of units that are in the same events, with their prices."""
    return [
        ((is_in == is_member.T).all(axis=1), with_events(prices, events[is_in]))
        for is_in in np.unique(is_member.T, axis=0)
    ]


def headroom_kw(workspace: Workspace, day: date, start_s: Ints) -> dict[str, Floats]:
    """Return each substation's headroom in the half hours that begin at `start_s`, by its id.

    That is the least that the latest weekly job found at each time of day, and at least 0.
    """
    published = ServingDatabase(workspace).published("substations")
    runs = [RunFiles(workspace, run_id) for made, run_id in published.items() if made <= day]
    if not runs or not runs[-1].has("headroom_by_clock"):
        return {}
    slots = clock_slots_at(to_instants(start_s), workspace.settings.timezone)
    rows = runs[-1].load("headroom_by_clock").itertuples(index=False)
    return {name: np.nan_to_num(kw).clip(0)[slots] for name, kw in rows if np.isfinite(kw).any()}


def tight_periods(workspace: Workspace, inputs: ForecastInputs, start_s: Ints) -> dict[str, Bools]:
    """Return the substations that cannot always feed all their cars at once, and in which periods.

    Each car is planned alone when it plugs in, so it needs room for all the others.
    """
    cars = inputs.units[(inputs.units["asset_class"] == EV) & can_take_part(inputs.units)]
    power_kw = cars["power_kw"].fillna(inputs.settings.devices.least_charger_kw)
    cars_kw = power_kw.groupby(cars["substation_id"]).sum().to_dict()
    room_kw = headroom_kw(workspace, inputs.day, start_s) | inputs.settings.scheduling.limits_kw
    tight = {name: np.less(kw, cars_kw[name]) for name, kw in room_kw.items() if name in cars_kw}
    return {name: is_tight for name, is_tight in tight.items() if is_tight.any()}


def broken_limits(
    run: Run, schedule: Schedule, usual: Schedule, substations: Texts, now_s: int
) -> dict[str, Limit]:
    """Return the limit of each substation at which the schedule breaks it after `now_s`.

    `limits_kw` bounds the offers' power. Elsewhere, schedules may add no more than the headroom to
    the devices' `usual` power. The schedules of the day before take their part of either.
    """
    start_s = int(run.workspace.calendar.at(run.day).timestamp()) + PERIOD_S * np.arange(PERIODS)
    headroom = headroom_kw(run.workspace, run.day, start_s)
    stated = run.workspace.settings.scheduling.limits_kw
    if not (names := sorted({*headroom, *stated} & set(substations))):
        return {}

    def by_substation(rows: pd.DataFrame) -> Floats:
        kw = rows.groupby(["substation_id", to_seconds(rows["ts"])])["kwh"].sum() / PERIOD_HOURS
        cells = kw.reindex(pd.MultiIndex.from_product([names, start_s]), fill_value=0)
        return cells.to_numpy(float).reshape(len(names), -1)

    loads = [
        each.to_frame().assign(substation_id=substations[schedule.offers.slice_offer])
        for each in (schedule, schedule.offers.unmoved(), usual)
    ]
    before = standing_schedules(run.workspace, run.day - DAY)
    places = ForecastInputs.for_run(run).units["substation_id"]
    loads.append(before.join(places, on="unit_id"))
    limits = {}
    for name, kw, anyway_kw, usual_kw, others_kw in zip(
        names, *map(by_substation, loads), strict=True
    ):
        limit_kw, taken_kw = stated.get(name), others_kw
        if limit_kw is None:
            room_kw = np.maximum(usual_kw + headroom[name] - others_kw, anyway_kw)
            limit_kw = room_kw.max() - min(anyway_kw.min(), 0)
            taken_kw = limit_kw - room_kw
        taken_kw = np.where(start_s <= now_s, -kw, taken_kw)  # past periods cannot break the limit
        if (np.abs(kw + taken_kw) > limit_kw + TOLERANCE_KW).any():
            limits[name] = Limit(limit_kw, taken_kw=pd.Series(taken_kw, start_s))
    return limits
