"""The past cycles that an offer is modelled on, after pattern matching in Neupane (2017)."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import PERIOD_HOURS
from features.devices.cycles import EV
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage
from training.devices.offers.rules import OfferRules, ready_by_hour

MAX_CYCLES = 40
HALF_LIFE_DAYS = 60
OTHER_DAY_TYPE_WEIGHT = 0.4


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
