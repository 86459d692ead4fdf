"""Each event's true effect on its homes, measured against the control homes."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.stats import t as student

from features.arrays import Bools, Floats
from market.baselines.event import event_baseline
from market.baselines.method import BaselineMethod
from market.settlement.contract import each_event
from market.settlement.delivery import measure
from storage.errors import BadInputError
from studies.audit.placebos import AuditPortfolio

REFERENCE_METHOD = "rolling-10"
MIN_HOMES = 3


def event_effects(
    portfolio: AuditPortfolio, method: BaselineMethod, first: date, last: date, confidence: float
) -> pd.DataFrame:
    """Return a row for each event from `first` to `last`, then one for all those of each direction.

    `net_kwh` and `floored_kwh` are what the method alone credits to the same homes.
    """
    units, events = portfolio.units, portfolio.events
    is_control = units["is_control"].to_numpy(bool)
    if not is_control.any():
        raise BadInputError(
            "A true effect needs control homes. Mark some with is_control in `units`."
        )
    events = events[(events["first_date"] >= first) & (events["last_date"] <= last)]
    if events.empty:
        raise BadInputError(f"No event was dispatched from {first} to {last}: choose other days.")
    net_kwh, floored_kwh, metered_kwh = _responses(portfolio, method, events, is_control)
    is_estimated = _is_estimable(net_kwh, is_control)

    def row(chosen: Bools) -> dict[str, float]:
        is_seen = np.isfinite(net_kwh[chosen])
        energies = {"metered_kwh": metered_kwh, "net_kwh": net_kwh, "floored_kwh": floored_kwh}
        return {
            "homes": is_seen[:, ~is_control].any(axis=0).sum(),
            "controls": is_seen[:, is_control].any(axis=0).sum(),
            **difference_in_differences(net_kwh[chosen], is_control, confidence),
            **{
                k: np.nansum(kwh[chosen][:, ~is_control], dtype=float)
                for k, kwh in energies.items()
            },
        }

    rows = [
        {"event_id": event.event_id, "direction": event.direction, "events": 1}
        | row(events.index == event.position)
        for event in each_event(events)
    ]
    for direction in sorted(set(events["direction"][is_estimated])):
        chosen = (events["direction"] == direction).to_numpy(bool) & is_estimated
        rows.append(
            {"event_id": "all", "direction": direction, "events": chosen.sum()} | row(chosen)
        )
    return pd.DataFrame(rows)


def _responses(
    portfolio: AuditPortfolio, method: BaselineMethod, events: pd.DataFrame, is_control: Bools
) -> Floats:
    """Return net, floored and metered kWh, each as event x unit, for single households alone."""
    units = portfolio.units
    is_home = ((units["asset_class"] == "household") & (units["homes"] == 1)).to_numpy(bool)
    kwh = np.full((3, len(events), len(units)), np.nan, np.float32)
    for block, positions, meters in portfolio.read_blocks(events, [method]):
        for event in each_event(block):
            is_peer = is_control & portfolio.is_in_location[event.position]
            is_wanted = (is_home & (portfolio.is_settled[event.position] | is_peer))[positions]
            baseline = event_baseline(method, meters, portfolio.contract(event).window)
            found = measure(baseline, is_wanted)
            is_seen = found.is_possible & ~found.is_defaulted & ~found.is_missing.any(axis=1)
            sums = np.sum([found.net_kwh, found.floored_kwh, found.metered_kwh], axis=2)
            row = events.index.get_loc(event.position)
            kwh[:, row, positions[is_wanted][is_seen]] = sums[:, is_seen]
    return kwh


def _is_estimable(response_kwh: Floats, is_control: Bools) -> Bools:
    """Return which events have enough participants and enough controls."""
    is_seen = np.isfinite(response_kwh)
    fewer = np.minimum(is_seen[:, is_control].sum(axis=1), is_seen[:, ~is_control].sum(axis=1))
    return np.asarray(fewer >= MIN_HOMES)


def difference_in_differences(
    response_kwh: Floats, is_control: Bools, confidence: float
) -> dict[str, float]:
    """Return `effect_kwh`, and its confidence interval as `low_kwh` and `high_kwh`.

    Each event adds n x (participants' mean response - controls'), for its n participants.
    `response_kwh` is event x home: apparent delivery against a baseline, NaN for a home that
    was not measured. Weather and the baseline's own bias show in both groups, and cancel. Homes
    are the independent samples, so one that is in many events counts once. For one event the
    interval is Welch's.
    """
    rows = response_kwh[_is_estimable(response_kwh, is_control)]
    if not len(rows):
        return dict.fromkeys(["effect_kwh", "low_kwh", "high_kwh"], np.nan)
    treated, controls = rows[:, ~is_control].astype(float), rows[:, is_control].astype(float)
    homes = np.isfinite(treated).sum(axis=1, keepdims=True)
    totals, variances, freedoms = [], [], []
    for arm in (treated, controls):
        mean = np.nanmean(arm, axis=1, keepdims=True)
        weight = homes / np.isfinite(arm).sum(axis=1, keepdims=True)
        influence = np.nansum(weight * (arm - mean), axis=0)
        count = np.isfinite(arm).any(axis=0).sum()
        totals.append(float((homes * mean).sum()))
        variances.append((influence**2).sum() * count / (count - 1))
        freedoms.append(count - 1)
    kwh, variance, margin = totals[0] - totals[1], sum(variances), 0.0
    if variance != 0:
        freedom = variance**2 / sum(v**2 / f for v, f in zip(variances, freedoms, strict=True))
        margin = float(student.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))
    return {"effect_kwh": kwh, "low_kwh": kwh - margin, "high_kwh": kwh + margin}
