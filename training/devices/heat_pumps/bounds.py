"""Bounds on a heat pump's energy in each half hour, after algorithm 7 of Neupane (2017)."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats
from training.devices.heat_pumps.thermal import ThermalModel

TOLERANCE_C = 1e-6


@dataclass(frozen=True)
class HeatingDay:
    """Pump x half hour, except for the first two. The band applies as each half hour ends."""

    start_c: Floats
    max_kwh: Floats  # in a half hour
    outside_c: Floats
    low_c: Floats
    high_c: Floats


def caf_bounds(model: ThermalModel, day: HeatingDay) -> tuple[Floats, Floats, Bools]:
    """Return lower and upper bounds in kWh, pump x half hour, and which pumps keep their band.

    This is Constraining Amount Flexibility (CAF): any choice between the bounds keeps comfort. The
    lower bounds follow the coldest path and the upper bounds the warmest. The source takes both
    from the coldest, so taking every maximum would overheat the house.
    """
    steps, decay = day.outside_c.shape[1], model.decay
    # A small pump must start early to meet a rise in the band, or a cold night.
    floor_c = day.low_c.astype(float)
    for step in range(steps - 2, -1, -1):
        full_power_c = model.step(0 * decay, day.outside_c[:, step + 1], day.max_kwh)
        needed_c = (floor_c[:, step + 1] - full_power_c) / decay
        floor_c[:, step] = np.maximum(floor_c[:, step], needed_c)

    lower_kwh, cold_c, room_c = np.empty_like(floor_c), np.empty_like(floor_c), day.start_c
    for step in range(steps):
        needed = model.kwh_to_reach(floor_c[:, step], room_c, day.outside_c[:, step])
        lower_kwh[:, step] = np.clip(needed, 0, day.max_kwh)
        cold_c[:, step] = room_c = model.step(room_c, day.outside_c[:, step], lower_kwh[:, step])
    is_kept = (cold_c >= day.low_c - TOLERANCE_C) & (cold_c <= day.high_c + TOLERANCE_C)

    # Extra warmth only fades, so it must fit under every later ceiling too.
    spare_c = day.high_c - cold_c
    for step in range(steps - 2, -1, -1):
        spare_c[:, step] = np.minimum(spare_c[:, step], spare_c[:, step + 1] / decay)
    upper_kwh, extra_c, lift = lower_kwh.copy(), 0 * decay, (1 - decay) * model.c_per_kwh
    for step in range(steps):
        allowed_kwh = (spare_c[:, step] - decay * extra_c) / lift
        extra = np.clip(allowed_kwh, 0, day.max_kwh - lower_kwh[:, step])
        upper_kwh[:, step] += extra
        extra_c = decay * extra_c + lift * extra
    return lower_kwh, upper_kwh, np.asarray(is_kept.all(axis=1))


def wfd_bounds(model: ThermalModel, day: HeatingDay, weights: Floats) -> tuple[Floats, Floats]:
    """Return bounds in kWh around a plan that heats most where the weight, from 0 to 1, is lowest.

    This is Weight-based Flexibility Distribution (WFD). Each slice keeps the band only if the
    others follow that plan.
    """
    (lower_kwh, upper_kwh), room_c = np.empty((2, *day.low_c.shape)), day.start_c
    for step, weight in enumerate(weights):
        outside_c = day.outside_c[:, step]
        for bound, band_c in ((lower_kwh, day.low_c), (upper_kwh, day.high_c)):
            needed = model.kwh_to_reach(band_c[:, step], room_c, outside_c)
            bound[:, step] = np.clip(needed, 0, day.max_kwh)
        planned = weight * lower_kwh[:, step] + (1 - weight) * upper_kwh[:, step]
        room_c = model.step(room_c, outside_c, planned)
    return lower_kwh, upper_kwh
