"""A heat pump's least and most energy in each half hour: algorithm 7 of Neupane's thesis."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats
from training.devices.heat_pumps.thermal import ThermalModel

TOLERANCE_C = 1e-6


@dataclass(frozen=True)
class HeatingDay:
    """Pump x half hour, but for the first two. The band applies as each half hour ends."""

    start_c: Floats
    most_kwh: Floats  # in a half hour
    outside_c: Floats
    low_c: Floats
    high_c: Floats


def constrained(model: ThermalModel, day: HeatingDay) -> tuple[Floats, Floats, Bools]:
    """CAF: any choice between the bounds keeps the room in its band, for pumps marked True.

    The minima follow the coldest path and the maxima the warmest. The thesis takes both from the
    coldest, so taking every maximum would overheat the house.
    """
    steps, keep = day.outside_c.shape[1], model.keep
    # A small pump must start early to meet a rise in the band, or a cold night.
    floor_c = day.low_c.astype(float)
    for step in range(steps - 2, -1, -1):
        flat_out_c = model.step(0 * keep, day.outside_c[:, step + 1], day.most_kwh)
        floor_c[:, step] = np.maximum(floor_c[:, step], (floor_c[:, step + 1] - flat_out_c) / keep)

    least, cold_c, room_c = np.empty_like(floor_c), np.empty_like(floor_c), day.start_c
    for step in range(steps):
        needed = model.kwh_to_reach(floor_c[:, step], room_c, day.outside_c[:, step])
        least[:, step] = np.clip(needed, 0, day.most_kwh)
        cold_c[:, step] = room_c = model.step(room_c, day.outside_c[:, step], least[:, step])
    is_kept = (cold_c >= day.low_c - TOLERANCE_C) & (cold_c <= day.high_c + TOLERANCE_C)

    # Extra warmth only fades, so it must fit under every later ceiling too.
    spare_c = day.high_c - cold_c
    for step in range(steps - 2, -1, -1):
        spare_c[:, step] = np.minimum(spare_c[:, step], spare_c[:, step + 1] / keep)
    most, extra_c, lift = least.copy(), 0 * keep, (1 - keep) * model.c_per_kwh
    for step in range(steps):
        extra = np.clip(
            (spare_c[:, step] - keep * extra_c) / lift, 0, day.most_kwh - least[:, step]
        )
        most[:, step] += extra
        extra_c = keep * extra_c + lift * extra
    return least, most, np.asarray(is_kept.all(axis=1))


def weighted(model: ThermalModel, day: HeatingDay, weights: Floats) -> tuple[Floats, Floats]:
    """WFD: bounds around a plan that heats most where the weight, from 0 to 1, is least.

    Each slice keeps the band if the others follow that plan. Other choices may leave it.
    """
    least, most, room_c = np.empty(day.low_c.shape), np.empty(day.low_c.shape), day.start_c
    for step, weight in enumerate(weights):
        outside_c = day.outside_c[:, step]
        for bound, band_c in ((least, day.low_c), (most, day.high_c)):
            needed = model.kwh_to_reach(band_c[:, step], room_c, outside_c)
            bound[:, step] = np.clip(needed, 0, day.most_kwh)
        planned = weight * least[:, step] + (1 - weight) * most[:, step]
        room_c = model.step(room_c, outside_c, planned)
    return least, most
