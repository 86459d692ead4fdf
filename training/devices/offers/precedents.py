"""The past runs that an offer is modelled on: the thesis's pattern sequence matching."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.devices.cycles import EV, STEP_MINUTES
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage
from training.devices.offers.rules import OfferRules, ready_by_hour

MAX_RUNS = 40
HALF_LIFE_DAYS = 60
UNLIKE_DAY_WEIGHT = 0.4
STEP_HOURS = STEP_MINUTES / 60


@dataclass(frozen=True)
class SimilarCycles:
    """A case is a device on a delivery day. Hours count from the midnight before each run."""

    device: Ints
    day: Ints
    is_ev: Bools
    power_kw: Floats
    ready_by_hour: Floats
    # Case x run, the one that was needed latest first.
    row: Ints
    weight: Floats  # zero for none
    ready_hour: Floats
    needed_hour: Floats
    hours: Floats  # of drawing power, in whole steps
    kwh: Floats


def precedents(
    usage: DeviceUsage, device: Ints, day: Ints, latest: Ints, rules: OfferRules
) -> SimilarCycles:
    """`latest` is the row of each case's last known run."""
    row = np.maximum(latest[:, None] - np.arange(MAX_RUNS), -1)
    start, end, needed, hours, kwh = (
        usage.run_values(name, row)
        for name in ("start_hour", "end_hour", "needed_hour", "hours", "kwh")
    )
    known_until = usage.known_until_hour(day)[:, None]
    run_day = (np.nan_to_num(start) // 24).astype(int)
    age = day[:, None] - run_day
    is_past = (usage.run_values("device", row) == device[:, None]) & (age < LOOKBACK_DAYS)
    is_past &= (usage.run_values("is_plausible", row) == 1) & (end <= known_until)

    devices = usage.devices
    is_ev = (devices["asset_class"] == EV).to_numpy()[device]
    # Short runs are spread over a step, since rounded times would inflate their power.
    shown_kw = np.where(is_past, kwh / np.maximum(hours, STEP_HOURS), 0).max(axis=1)
    rating_kw = devices["power_kw"].to_numpy(float)[device]
    power_kw = np.where(rating_kw > 0, rating_kw, np.maximum(shown_kw, rules.least_charger_kw))
    hours = np.where(is_ev[:, None], kwh / power_kw[:, None], hours)

    # The last run shows how long the device can wait only once it is needed, or a day has passed.
    is_past &= (needed < known_until) | (start + 24 <= known_until)
    is_working = usage.is_working(np.arange(day.max(initial=0) + 2))
    # The next day counts too, since it decides when a car leaves.
    unlike = sum(is_working[(run_day + n) * is_past] != is_working[day + n, None] for n in (0, 1))
    weight = 0.5 ** (np.abs(age) / HALF_LIFE_DAYS) * UNLIKE_DAY_WEIGHT**unlike
    by_run = {
        "row": row,
        "weight": weight,
        "ready_hour": start - 24 * run_day,
        "needed_hour": np.fmin(needed, known_until) - 24 * run_day,
        "hours": np.ceil(hours / STEP_HOURS - 1e-9) * STEP_HOURS,
        "kwh": kwh,
    }
    order = np.argsort(np.where(is_past, -by_run["needed_hour"], 0), axis=1, kind="stable")
    ordered = {
        name: np.take_along_axis(np.where(is_past, values, 0), order, axis=1)
        for name, values in by_run.items()
    }
    return SimilarCycles(
        device=device,
        day=day,
        is_ev=is_ev,
        power_kw=power_kw,
        ready_by_hour=ready_by_hour(devices)[device],
        row=ordered.pop("row"),
        **{name: values.astype(np.float32) for name, values in ordered.items()},
    )
