"""Plan a car's charging when it really plugs in. The command, the API and the replay share this."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES
from features.devices.cycles import EV, drop_aberrant
from features.membership import can_take_part, is_enrolled, members
from market.offers.batch import PERIOD_S, OfferBatch, to_instants, to_seconds
from market.scheduling.charging import ChargingPlans, plan_pauses
from market.scheduling.prices import Prices
from market.scheduling.spot import costs, schedule_spot
from pipelines.inputs import ForecastInputs
from pipelines.inputs.origin import SPAN_NAMES
from pipelines.inputs.standing import standing_events
from pipelines.offers.batteries import StorageDevices
from pipelines.offers.grid import tight_periods, with_events
from pipelines.offers.prices import loaded_prices
from storage.errors import BadInputError
from storage.marts import Marts
from storage.raw import RawLake
from storage.workspace import Workspace
from training.devices.offers.rules import ready_by_hour
from training.devices.sessions import PLAN_PERIODS, forecast_sessions


@dataclass(frozen=True)
class Pause:
    """A time in which the charger gives nothing. Its end is not included."""

    start: datetime
    end: datetime


@dataclass(frozen=True)
class Discharge:
    """A half hour, inside a pause, in which the car gives energy back."""

    start: datetime
    end: datetime
    kw: float


@dataclass(frozen=True)
class PlugInPlan:
    """When to pause one car. At every other time it charges at full power, until it is full."""

    pauses: list[Pause]
    expected_saving: float  # in the prices' currency, with the reward of any event
    short_chance: float  # that it leaves with less than it would have had
    notes: list[str]
    discharges: list[Discharge] = field(default_factory=list)


class _OneWayError(Exception):
    """Why a car that may export gives nothing back in this stay."""


def plan_plug_in(
    workspace: Workspace,
    unit_id: str,
    at: datetime,
    leaves_at: datetime | None = None,
    kwh: float | None = None,
) -> PlugInPlan:
    """Return the plan of a car that plugged in `at`, given anything that its driver has stated."""
    day, at = workspace.calendar.day_of(at), at.astimezone(UTC).replace(microsecond=0)
    inputs = ForecastInputs(Marts.open(workspace), workspace.settings, day)
    car = inputs.units[(inputs.units["unit_id"] == unit_id) & (inputs.units["asset_class"] == EV)]
    car = car[can_take_part(car) & is_enrolled(car, [day])[:, 0]]
    if car.empty:
        raise BadInputError(f"No unit {unit_id!r} with the asset_class ev is enrolled on {day}.")
    if leaves_at and leaves_at <= at:
        raise BadInputError("The car must leave after it plugs in.")
    if not leaves_at and car["ready_by"].notna().all() and np.isnan(ready_by_hour(car)[0]):
        return PlugInPlan([], 0, 0, ["Its ready_by is not a time of day, so it charges at once."])
    if (prices := loaded_prices(inputs.marts, day, day + DAY, inputs.calendar)) is None:
        return PlugInPlan([], 0, 0, [f"There are no prices for {day}, so the car charges at once."])

    start, end = (pd.to_datetime(pd.Series([time]), utc=True) for time in (at, leaves_at))
    plug_in = pd.DataFrame({"start": start, "leaves_at": end, "kwh": kwh or np.nan})
    (start_s,), notes = plan_periods_s(plug_in["start"]), []
    prices = with_events(prices, _events_of(car, workspace, inputs))
    price = prices.mean_import(start_s, start_s + PERIOD_S)
    leaves_s = leaves_at.timestamp() if leaves_at else np.inf
    if len(missing := to_instants(start_s[np.isnan(price) & (start_s < leaves_s)])):
        notes.append(
            f"Prices are missing from {missing[0]:%FT%TZ}. It is never paused without one."
        )
    is_tight = tight_periods(workspace, inputs, start_s).get(car["substation_id"].iloc[0], False)
    if np.any(is_tight):
        notes.append("It is steered away from times when its substation cannot feed all its cars.")

    runs = inputs.marts.table("device_runs", ds.field("unit_id") == unit_id)
    history = runs.rename(columns=SPAN_NAMES).merge(car[["unit_id", "asset_class", "power_kw"]])
    plans = plan_car(inputs, car, plug_in, drop_aberrant(history), price[None], is_tight)
    is_paused, saving, short_chance = plans.is_paused[0], plans.saving[0], plans.short_chance[0]
    edges, discharges = to_instants(np.append(start_s, start_s[-1] + PERIOD_S)).to_pydatetime(), []
    if car["export_limit_kw"].iloc[0] > 0:
        is_priced = np.logical_and.accumulate(np.isfinite(price))
        stay_s = start_s[is_priced & (start_s + PERIOD_S <= leaves_s)]
        try:
            if not (leaves_at and kwh):
                raise _OneWayError("its departure and its need are not both stated")
            if np.any(is_tight):
                raise _OneWayError("its substation lacks room")
            taken_kwh, saving = _two_way_plan(inputs, car, stay_s, kwh, prices, saving)
        except _OneWayError as reason:
            notes.append(f"It gives no energy back, as {reason}.")
        else:
            # After its last charge it is left alone, in case it needs more than was stated.
            is_idle = np.trim_zeros(taken_kwh, "b") <= 0
            is_paused, short_chance = np.pad(is_idle, (0, PLAN_PERIODS - len(is_idle))), 0
            discharges = [
                Discharge(edges[n], edges[n + 1], float(-taken_kwh[n] / PERIOD_HOURS))
                for n in np.flatnonzero(taken_kwh < 0)
            ]
    pauses = [
        Pause(at if since < at + HALF_HOUR else since, until)
        for since, until in edges[np.diff(is_paused, prepend=False, append=False)].reshape(-1, 2)
    ]
    if not pauses:
        notes.append("No pause is worth its risk, so the car charges at once.")
    return PlugInPlan(pauses, float(saving), float(short_chance), notes, discharges)


def _events_of(car: pd.DataFrame, workspace: Workspace, inputs: ForecastInputs) -> pd.DataFrame:
    """Return the car's dispatched events of the day and the next, even if only just sent."""
    events = standing_events(RawLake(workspace), inputs.calendar).rename(columns=SPAN_NAMES)
    is_near = (events["last_date"] >= inputs.day) & (events["first_date"] <= inputs.day + DAY)
    if (events := events[is_near & (events["status"] == "dispatched")]).empty:
        return events
    answers = inputs.marts.table("participation", ds.field("event_id").isin([*events["event_id"]]))
    return events[members(car, events, answers)[:, 0]]


def _two_way_plan(
    inputs: ForecastInputs,
    car: pd.DataFrame,
    start_s: Ints,
    kwh: float,
    prices: Prices,
    least: float,
) -> tuple[Floats, float]:
    """Return the kWh that a car which may export takes in each period, and what that saves.

    The car needs `kwh` to be full by the last period's end. The plan must save more than `least`.
    """
    stores = StorageDevices(inputs, car["parent_unit_id"].fillna(car["unit_id"]).iloc[0])
    if car.index[0] not in stores.units.index:
        raise _OneWayError("it lacks a capacity_kwh or a power_kw")
    ratings = stores.units.loc[car.index[0]]
    if kwh * ratings["efficiency"] ** 0.5 > ratings["capacity_kwh"]:
        raise _OneWayError("it is said to need more than its capacity_kwh")
    if kwh >= (period_kwh := ratings["power_kw"] * PERIOD_HOURS) * len(start_s):
        raise _OneWayError("it needs all of its priced time to charge")
    (start,), slices = to_instants(start_s[:1]), np.ones((1, len(start_s)))
    one_way = car[["unit_id"]].assign(
        offer_id=car["unit_id"],
        earliest_start=start,
        latest_start=start,
        step_minutes=PERIOD_MINUTES,
        slice_max_kwh=(period_kwh * slices).tolist(),
        min_kwh=kwh,
        usual_kwh=kwh,
    )
    if "efficiency" not in (offer := stores.with_vehicle_to_grid(one_way)):
        raise _OneWayError("its home, or a meter in it, lacks recent readings")
    batch = OfferBatch.from_frame(offer)
    ((_, _, storage),), best_kwh = batch.storages(), schedule_spot(batch, prices).kwh.round(6)
    # Outside its pauses a charger gives full power, so the plan is priced as it will be run.
    taken_kwh = storage.steer(np.where(best_kwh > 0, period_kwh, best_kwh)[None])[0].round(6)
    usual = batch.unmoved()
    (saving,) = costs(usual, prices) - costs(replace(usual, kwh=taken_kwh), prices)
    if not (saving > least and (taken_kwh < 0).any()):
        raise _OneWayError("that would save no more at the known prices")
    return taken_kwh, saving


def plan_periods_s(starts: pd.Series) -> Ints:
    """Return plug-in x period: when each whole period of a plan begins, in seconds since 1970."""
    start_s = to_seconds(starts)[:, None]
    return np.asarray(start_s + -start_s % PERIOD_S + PERIOD_S * np.arange(PLAN_PERIODS))


def plan_car(
    inputs: ForecastInputs,
    car: pd.DataFrame,
    plug_ins: pd.DataFrame,
    history: pd.DataFrame,
    price_per_mwh: Floats,
    is_tight: Bools | bool = False,
) -> ChargingPlans:
    """Return a plan for each plug-in of the unit in `car`, with its saving in money."""
    settings, power_kw = inputs.settings.devices, float(car["power_kw"].iloc[0])
    forecast = forecast_sessions(
        plug_ins, history, inputs.calendar, power_kw, ready_by_hour(car)[0]
    )
    penalty = settings.short_cost_hours / PERIOD_HOURS
    plans = plan_pauses(
        price_per_mwh, forecast.leaves, forecast.needs, penalty, settings.max_short_chance, is_tight
    )
    return replace(plans, saving=plans.saving * np.nan_to_num(forecast.period_kwh) / 1000)
