"""Make a flex-offer from a window and a typical cycle, after section 7.2.3 of Neupane (2017)."""

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES
from features.devices.cycles import count_slices, slice_energy
from features.devices.usage import DeviceUsage
from training.devices.offers.rules import OfferRules
from training.devices.offers.similar_cycles import SimilarCycles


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
