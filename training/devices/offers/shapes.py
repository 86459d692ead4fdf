"""From a window and a typical run to a flex-offer.

After section 7.2.3 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
"""

import numpy as np
import pandas as pd

from features.calendar import HALF_HOUR
from features.devices.cycles import STEP_MINUTES, count_slices, slice_energy
from features.devices.usage import DeviceUsage
from training.devices.offers.precedents import STEP_HOURS, SimilarCycles
from training.devices.offers.rules import OfferRules


def shape_offers(
    usage: DeviceUsage, past: SimilarCycles, windows: pd.DataFrame, rules: OfferRules
) -> pd.DataFrame:
    """The windows that can hold their run, with its energy and their times as instants."""
    case = windows["case"].to_numpy()
    devices = usage.devices.iloc[past.device[case]].reset_index(drop=True)
    run = usage.runs.iloc[windows["row"]].reset_index(drop=True)
    is_ev, power_kw = past.is_ev[case], past.power_kw[case].astype(float)
    ready_from, earliest, deadline = (
        usage.instants(24 * past.day[case] + windows[name].to_numpy(float))
        for name in ("ready_hour", "opening_hour", "deadline_hour")
    )
    # The window is fixed on the wall clock, but the profile must fit the hours that really pass.
    steps = np.asarray((deadline - earliest) // HALF_HOUR)
    wanted_kwh = run["kwh"].to_numpy().round(3)
    kwh = np.where(is_ev, np.minimum(wanted_kwh, steps * STEP_HOURS * power_kw), wanted_kwh)
    hours = np.where(is_ev, kwh / power_kw, run["hours"])
    slices = count_slices(hours, STEP_MINUTES)
    base_kwh = wanted_kwh * devices["min_charge_pct"].fillna(rules.min_charge_pct).to_numpy() / 100
    offers = windows[["chance", "runs"]].assign(
        device=past.device[case],
        day=past.day[case],
        unit_id=devices["unit_id"],
        asset_class=devices["asset_class"],
        ready_from=ready_from,
        earliest_start=earliest,
        latest_start=deadline - slices * np.timedelta64(HALF_HOUR),
        step_minutes=STEP_MINUTES,
        min_kwh=np.where(is_ev, np.minimum(base_kwh, kwh), kwh),
        max_kwh=kwh,
        usual_kwh=wanted_kwh,
        shortfall_kwh=wanted_kwh - kwh,
    )

    # A programme cannot be turned down, so an appliance's bounds are equal. A charger takes from
    # nothing to its power, in just enough slices for the energy.
    most = slice_energy(kwh, np.maximum(hours, 1e-9), STEP_MINUTES)
    least = list(most)
    for index in np.flatnonzero(is_ev):
        least[index] = [0.0] * slices[index]
        most[index] = [power_kw[index].item() * STEP_HOURS] * slices[index]
    for index, metered in run.get("slices_kwh", pd.Series()).dropna().items():
        if not is_ev[index]:
            least[index] = most[index] = (metered * kwh[index] / metered.sum()).tolist()
    offers = offers.assign(
        slice_min_kwh=pd.Series(least, dtype=object), slice_max_kwh=pd.Series(most, dtype=object)
    )
    is_stated = np.isfinite(past.ready_by_hour[case])
    return offers[(steps > slices) | (is_stated & (steps == slices))].reset_index(drop=True)
