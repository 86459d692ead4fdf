"""Gapless profiles for a pool, and the assumed loads of added EVs and heat pumps."""

import numpy as np

from features.arrays import Floats

WEEK_DAYS = 7
HEATING_BELOW_C = 15.5
HOT_WATER_KW = 0.25
PLUG_IN_SPREAD_HOURS = 2.0
CHARGE_SPREAD = 0.5  # of its logarithm


def without_gaps(kwh: Floats) -> Floats:
    """Profile x day x 48. A gap takes its half hour from the nearest week, or else the mean."""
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
    """Day x 48 for one car that charges at full power as soon as it is plugged in."""
    day = np.flatnonzero(rng.random(days) < charges_per_week / WEEK_DAYS)
    hour = rng.normal(plug_in_hour, PLUG_IN_SPREAD_HOURS, len(day))
    energy = charge_kwh * rng.lognormal(-(CHARGE_SPREAD**2) / 2, CHARGE_SPREAD, len(day))
    start = np.sort(48 * day + 2 * hour)
    # One charger: a charge that is due while the last still runs waits for it.
    drawn = np.cumsum(energy)
    before = drawn - energy
    start = np.maximum.accumulate(start - 2 * before / power_kw) + 2 * before / power_kw
    times = np.column_stack([start, start + 2 * energy / power_kw]).ravel()
    if not times.size:
        return np.zeros((days, 48))
    register = np.interp(np.arange(days * 48 + 1), times, np.column_stack([before, drawn]).ravel())
    return np.diff(register).reshape(days, 48)


def heat_pump_kwh(temp_c: Floats, *, heat_loss_kw_per_c: float, power_kw: float) -> Floats:
    """One pump that meets the home's heat loss as it arises, less efficiently in the cold."""
    heat_kw = heat_loss_kw_per_c * np.maximum(HEATING_BELOW_C - temp_c, 0) + HOT_WATER_KW
    cop = np.maximum(2.5 + 0.07 * temp_c, 1)
    return np.asarray(np.minimum(heat_kw / cop, power_kw) / 2)
