"""Gapless profiles for a pool, and the assumed loads of added EVs and heat pumps."""

import numpy as np

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, PERIODS_PER_HOUR

WEEK_DAYS = 7
HEATING_BELOW_C = 15.5
HOT_WATER_KW = 0.25
PLUG_IN_SD_HOURS = 2.0
CHARGE_LOG_SD = 0.5


def without_gaps(kwh: Floats) -> Floats:
    """Return profile x day x clock slot, with gaps filled from the nearest week, or the mean."""
    filled = kwh.copy()
    profile, day, slot = np.nonzero(np.isnan(kwh))
    days = kwh.shape[1]
    for distance in range(WEEK_DAYS, days, WEEK_DAYS):
        for other in (-distance, distance):
            has_day = (day + other >= 0) & (day + other < days)
            found = np.where(has_day, kwh[profile, (day + other) % days, slot], np.nan)
            filled[profile, day, slot] = found
            profile, day, slot = (index[np.isnan(found)] for index in (profile, day, slot))
    filled[profile, day, slot] = np.nanmean(kwh, axis=(1, 2))[profile]
    return filled


def ev_kwh(
    days: int,
    rng: np.random.Generator,
    *,
    power_kw: float,
    charge_kwh: float,
    charges_per_week: float,
    plug_in_hour: float,
) -> Floats:
    """Return kWh, day x clock slot, for a car that charges at full power once plugged in."""
    day = np.flatnonzero(rng.random(days) < charges_per_week / WEEK_DAYS)
    hour = rng.normal(plug_in_hour, PLUG_IN_SD_HOURS, len(day))
    energy = charge_kwh * rng.lognormal(-(CHARGE_LOG_SD**2) / 2, CHARGE_LOG_SD, len(day))
    start = np.sort(CLOCK_SLOTS * day + PERIODS_PER_HOUR * hour)
    # There is one charger, so a session that is due before the last has ended waits for it.
    drawn = np.cumsum(energy)
    before, period_kwh = drawn - energy, power_kw / PERIODS_PER_HOUR
    start = np.maximum.accumulate(start - before / period_kwh) + before / period_kwh
    times = np.column_stack([start, start + energy / period_kwh]).ravel()
    if not times.size:
        return np.zeros((days, CLOCK_SLOTS))
    edges = np.arange(days * CLOCK_SLOTS + 1)
    register = np.interp(edges, times, np.column_stack([before, drawn]).ravel())
    return np.diff(register).reshape(days, CLOCK_SLOTS)


def heat_pump_kwh(temp_c: Floats, *, heat_loss_kw_per_c: float, power_kw: float) -> Floats:
    """Return kWh in each half hour for a pump that meets the home's heat loss as it arises."""
    heat_kw = heat_loss_kw_per_c * np.maximum(HEATING_BELOW_C - temp_c, 0) + HOT_WATER_KW
    cop = np.maximum(2.5 + 0.07 * temp_c, 1)
    return np.asarray(np.minimum(heat_kw / cop, power_kw) / PERIODS_PER_HOUR)
