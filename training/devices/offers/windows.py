"""Make a flex-offer from a device's similar past cycles, after section 7.2.3 of Neupane (2017).

An offer is there if the device is ready by the opening and is not needed before the deadline.
Opening later makes that likelier and leaves less room, so the window taken is the one with the
most expected room: its probability times the hours by which the start can move.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES
from features.devices.cycles import EV, count_slices, slice_energy
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage
from training.devices.offers.rules import MIN_CYCLES, OfferRules, ready_by_hour

MAX_CYCLES = 40
HALF_LIFE_DAYS = 60
OTHER_DAY_TYPE_WEIGHT = 0.4

OPENINGS = np.array([*range(1, 24), 24 - PERIOD_HOURS], np.float32)
MAX_OFFERS = 3
PRIOR_FAILURES = 0.5  # a pseudo-count of cycles that broke the window, so a few prove little
# Under a stated deadline a window with no room is still offered, when there is none better.
MIN_ROOM_HOURS = 0.01


@dataclass(frozen=True)
class SimilarCycles:
    """Cycles for each case, a device on a delivery day. Hours count from each cycle's midnight."""

    device: Ints
    day: Ints
    is_ev: Bools
    power_kw: Floats
    ready_by_hour: Floats
    # The rest are case x cycle, in descending order of `needed_hour`.
    row: Ints
    weight: Floats  # zero where there is no cycle
    ready_hour: Floats
    needed_hour: Floats
    hours: Floats  # of drawing power, in whole half hours
    kwh: Floats


def similar_cycles(
    usage: DeviceUsage, device: Ints, day: Ints, latest: Ints, rules: OfferRules
) -> SimilarCycles:
    """Return each case's recent cycles, weighted by their age and their type of day.

    `latest` is the row of each case's last known cycle.
    """
    row = np.maximum(latest[:, None] - np.arange(MAX_CYCLES), -1)
    start, end, needed, hours, kwh = (
        usage.cycle_values(name, row)
        for name in ("start_hour", "end_hour", "needed_hour", "hours", "kwh")
    )
    known_until = usage.known_until_hour(day)[:, None]
    cycle_day = (np.nan_to_num(start) // 24).astype(int)
    age = day[:, None] - cycle_day
    is_past = (usage.cycle_values("device", row) == device[:, None]) & (age < LOOKBACK_DAYS)
    is_past &= (usage.cycle_values("is_plausible", row) == 1) & (end <= known_until)

    devices = usage.devices
    is_ev = (devices["asset_class"] == EV).to_numpy()[device]
    # Short cycles are spread over a half hour, since rounded times would inflate their power.
    observed_kw = np.where(is_past, kwh / np.maximum(hours, PERIOD_HOURS), 0).max(axis=1)
    rating_kw = devices["power_kw"].to_numpy(float)[device]
    power_kw = np.where(rating_kw > 0, rating_kw, np.maximum(observed_kw, rules.least_charger_kw))
    hours = np.where(is_ev[:, None], kwh / power_kw[:, None], hours)

    # A cycle shows how long the device can wait only once it is needed, or a day has passed.
    is_past &= (needed < known_until) | (start + 24 <= known_until)
    is_working = usage.is_working(np.arange(day.max(initial=0) + 2))
    # The next day counts too, since it decides when a car leaves.
    past_day, next_day = cycle_day * is_past, (cycle_day + 1) * is_past
    mismatches = (is_working[past_day] != is_working[day, None]).astype(int)
    mismatches += is_working[next_day] != is_working[day + 1, None]
    weight = 0.5 ** (np.abs(age) / HALF_LIFE_DAYS) * OTHER_DAY_TYPE_WEIGHT**mismatches
    by_cycle = {
        "row": row,
        "weight": weight,
        "ready_hour": start - 24 * cycle_day,
        "needed_hour": np.fmin(needed, known_until) - 24 * cycle_day,
        "hours": np.ceil(hours / PERIOD_HOURS - 1e-9) * PERIOD_HOURS,
        "kwh": kwh,
    }
    order = np.argsort(np.where(is_past, -by_cycle["needed_hour"], 0), axis=1, kind="stable")
    ordered = {
        name: np.take_along_axis(np.where(is_past, values, 0), order, axis=1)
        for name, values in by_cycle.items()
    }
    row, deadline = ordered.pop("row"), ready_by_hour(devices)[device]
    floats = {name: values.astype(np.float32) for name, values in ordered.items()}
    return SimilarCycles(device, day, is_ev, power_kw, deadline, row, **floats)


def choose_windows(
    past: SimilarCycles, start_probability: Floats, rules: OfferRules
) -> pd.DataFrame:
    """Return up to `MAX_OFFERS` windows for each case, none of which overlap.

    `start_probability` is case x hour. The `row` of a window is its typical cycle: the one of
    weighted median energy among those that would have kept it.
    """
    options = [_window(past, start_probability, opening, rules) for opening in OPENINGS]
    windows = {name: np.stack([each[name] for each in options], axis=1) for name in options[0]}
    room = windows.pop("room_hours")
    room = np.where(np.isnan(past.ready_by_hour)[:, None], room, np.maximum(room, MIN_ROOM_HOURS))
    probability = windows["raw_probability"]
    value = np.where(windows["cycles"] >= MIN_CYCLES, probability * room, 0)
    # A window that will pass `min_probability` outranks any that will not.
    value = np.where(probability >= rules.min_probability, value, value / 1e6)

    chosen = []
    for _ in range(MAX_OFFERS):
        best = value.argmax(axis=1)
        case = np.flatnonzero(value.max(axis=1) > 0)
        picked = {name: values[case, best[case]] for name, values in windows.items()}
        ready, deadline = picked["ready_hour"], picked["deadline_hour"]
        row = _median_cycle(past, case, ready, picked["opening_hour"], deadline)
        chosen.append(pd.DataFrame({"case": case, "row": row, **picked}))
        # No cycle may support two offers, and no offer may overlap the next day's.
        for shift in (-24, 0, 24):
            ends_before = windows["deadline_hour"][case] + shift <= ready[:, None]
            value[case] *= ends_before | (windows["ready_hour"][case] + shift >= deadline[:, None])
    return pd.concat(chosen).sort_values(["case", "opening_hour"], ignore_index=True)


def _window(
    past: SimilarCycles, start_probability: Floats, opening: float, rules: OfferRules
) -> dict[str, Floats]:
    """Return each case's window that opens at this hour."""
    stated, is_stated = past.ready_by_hour, np.isfinite(past.ready_by_hour)
    # A car waits on its charger anyway, but a loaded appliance is held back only so long.
    ready = np.where(past.is_ev, 0, max(opening - rules.appliance_wait_hours, 0))
    ready = np.where(stated <= opening, np.fmax(ready, stated), ready)
    openings = np.full(len(ready), opening)
    arrived = past.weight * _is_ready(past, slice(None), ready, openings)

    has_room = past.needed_hour >= past.hours + (opening + PERIOD_HOURS)
    cumulative = (arrived * has_room).cumsum(axis=1)
    quantile = (cumulative >= rules.deadline_share * cumulative[:, -1:]).argmax(axis=1)
    needed = past.needed_hour[np.arange(len(quantile)), quantile]
    needed = np.floor(needed / PERIOD_HOURS) * PERIOD_HOURS
    usual_hour = np.minimum(needed, opening + rules.longest_window_hours)
    deadline = np.where(is_stated, stated + 24 * (stated <= opening), usual_hour)

    held = arrived * _holds(past, slice(None), openings, deadline)
    held_weight = held.sum(axis=1)
    hours = np.arange(24)
    overlap = np.minimum(hours + 1, opening) - np.maximum(hours, ready[:, None])
    starts = np.minimum((start_probability * overlap.clip(0, 1)).sum(axis=1), 1)
    mean_hours = (held * past.hours).sum(axis=1) / np.maximum(held_weight, 1e-9)
    return {
        "ready_hour": ready,
        "opening_hour": openings,
        "deadline_hour": deadline,
        "room_hours": deadline - opening - mean_hours,
        "raw_probability": starts * held_weight / (arrived.sum(axis=1) + PRIOR_FAILURES),
        "cycles": np.count_nonzero(held, axis=1).astype(float),
    }


def _is_ready(past: SimilarCycles, case: Ints | slice, ready: Floats, opening: Floats) -> Bools:
    """Return which cycles started between the hours `ready` and `opening`."""
    start = past.ready_hour[case]
    return np.asarray((start >= ready[:, None]) & (start <= opening[:, None]))


def _holds(past: SimilarCycles, case: Ints | slice, opening: Floats, deadline: Floats) -> Bools:
    """Return which cycles left the device free until the deadline. A stated one is trusted."""
    until = np.where(np.isfinite(past.ready_by_hour[case]), opening, deadline)
    return np.asarray(past.needed_hour[case] >= until[:, None])


def _median_cycle(
    past: SimilarCycles, case: Ints, ready: Floats, opening: Floats, deadline: Floats
) -> Ints:
    is_kept = _is_ready(past, case, ready, opening) & _holds(past, case, opening, deadline)
    order = np.argsort(past.kwh[case], axis=1, kind="stable")
    cumulative = np.take_along_axis(past.weight[case] * is_kept, order, axis=1).cumsum(axis=1)
    median = (cumulative >= cumulative[:, -1:] / 2).argmax(axis=1)
    return np.asarray(past.row[case, order[np.arange(len(case)), median]])


def shape_offers(
    usage: DeviceUsage, past: SimilarCycles, windows: pd.DataFrame, rules: OfferRules
) -> pd.DataFrame:
    """Return an offer for each window that is long enough for its cycle, with times in UTC."""
    case = windows["case"].to_numpy()
    devices = usage.devices.iloc[past.device[case]].reset_index(drop=True)
    cycle = usage.cycles.iloc[windows["row"]].reset_index(drop=True)
    is_ev, power_kw = past.is_ev[case], past.power_kw[case].astype(float)
    ready_from, earliest, deadline = (
        usage.instants(24 * past.day[case] + windows[name].to_numpy(float))
        for name in ("ready_hour", "opening_hour", "deadline_hour")
    )
    # The window is fixed on the wall clock, but the profile must fit the hours that really pass.
    steps = np.asarray((deadline - earliest) // HALF_HOUR)
    usual_kwh = cycle["kwh"].to_numpy().round(3)
    kwh = np.where(is_ev, np.minimum(usual_kwh, steps * PERIOD_HOURS * power_kw), usual_kwh)
    hours = np.where(is_ev, kwh / power_kw, cycle["hours"])
    slices = count_slices(hours, PERIOD_MINUTES)
    base_kwh = usual_kwh * devices["min_charge_pct"].fillna(rules.min_charge_pct).to_numpy() / 100
    offers = windows[["raw_probability", "cycles"]].assign(
        device=past.device[case],
        day=past.day[case],
        unit_id=devices["unit_id"],
        asset_class=devices["asset_class"],
        ready_from=ready_from,
        earliest_start=earliest,
        latest_start=deadline - slices * np.timedelta64(HALF_HOUR),
        step_minutes=PERIOD_MINUTES,
        min_kwh=np.where(is_ev, np.minimum(base_kwh, kwh), kwh),
        max_kwh=kwh,
        usual_kwh=usual_kwh,
        shortfall_kwh=usual_kwh - kwh,
    )

    # A programme cannot be turned down, so an appliance's bounds are equal. A charger takes from
    # nothing to its power, in just enough slices for the energy.
    max_slices = slice_energy(kwh, np.maximum(hours, 1e-9), PERIOD_MINUTES)
    min_slices = list(max_slices)
    for index, metered in enumerate(cycle.get("slices_kwh", [None] * len(cycle))):
        if is_ev[index]:
            min_slices[index] = [0.0] * slices[index]
            max_slices[index] = [power_kw[index].item() * PERIOD_HOURS] * slices[index]
        elif isinstance(metered, np.ndarray):
            min_slices[index] = max_slices[index] = (metered * kwh[index] / metered.sum()).tolist()
    offers["slice_min_kwh"] = pd.Series(min_slices, dtype=object)
    offers["slice_max_kwh"] = pd.Series(max_slices, dtype=object)
    is_stated = np.isfinite(past.ready_by_hour[case])
    fits: Bools = (steps > slices) | (is_stated & (steps == slices))
    return offers[fits].reset_index(drop=True)
