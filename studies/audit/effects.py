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
    events = portfolio.events
    if not portfolio.history["is_control"].any():
        raise BadInputError(
            "A true effect needs control homes. Mark some with is_control in `units`."
        )
    events = events[(events["first_date"] >= first) & (events["last_date"] <= last)]
    if events.empty:
        raise BadInputError(f"No event was dispatched from {first} to {last}: choose other days.")
    is_control = np.array(
        [portfolio.units_on(day)["is_control"].to_numpy(bool) for day in events["first_date"]]
    )
    net_kwh, floored_kwh, metered_kwh = _responses(portfolio, method, events, is_control)
    is_estimated = _is_estimable(*_by_role(net_kwh, is_control))

    def row(chosen: Bools) -> dict[str, float]:
        roles = is_control[chosen]
        treated, controls = _by_role(net_kwh[chosen], roles)
        return {
            "homes": np.isfinite(treated).any(axis=0).sum(),
            "controls": np.isfinite(controls).any(axis=0).sum(),
            **difference_in_differences(net_kwh[chosen], roles, confidence),
            "metered_kwh": np.nansum(_by_role(metered_kwh[chosen], roles)[0], dtype=float),
            "net_kwh": np.nansum(treated, dtype=float),
            "floored_kwh": np.nansum(_by_role(floored_kwh[chosen], roles)[0], dtype=float),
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
            row = events.index.get_loc(event.position)
            is_peer = is_control[row] & portfolio.is_in_location[event.position]
            is_wanted = (is_home & (portfolio.is_settled[event.position] | is_peer))[positions]
            baseline = event_baseline(method, meters, portfolio.contract(event).window)
            found = measure(baseline, is_wanted)
            is_seen = found.has_baseline & ~found.is_defaulted & ~found.is_missing.any(axis=1)
            sums = np.sum([found.net_kwh, found.floored_kwh, found.metered_kwh], axis=2)
            kwh[:, row, positions[is_wanted][is_seen]] = sums[:, is_seen]
    return kwh


def _by_role(kwh: Floats, is_control: Bools) -> list[Floats]:
    """Return the participants' columns and the controls', NaN where a home had the other role."""
    is_control = np.broadcast_to(is_control, kwh.shape)
    return [np.where(is_in, kwh, np.nan)[:, is_in.any(0)] for is_in in (~is_control, is_control)]


def _is_estimable(treated: Floats, controls: Floats) -> Bools:
    """Return which events have enough participants and enough controls."""
    fewer = np.minimum(np.isfinite(treated).sum(axis=1), np.isfinite(controls).sum(axis=1))
    return np.asarray(fewer >= MIN_HOMES)


def difference_in_differences(
    response_kwh: Floats, is_control: Bools, confidence: float
) -> dict[str, float]:
    """Return `effect_kwh`, and its confidence interval as `low_kwh` and `high_kwh`.

    Each event adds n x (participants' mean response - controls'), for its n participants.
    `response_kwh` is event x home: apparent delivery against a baseline, NaN for a home that
    was not measured. `is_control` is by home, or by event and home. Weather and the baseline's
    own bias show in both groups, and cancel. Homes are the independent samples, so one that is
    in many events counts once in each role. For one event the interval is Welch's.
    """
    is_kept = _is_estimable(*_by_role(response_kwh, is_control))
    if not is_kept.any():
        return dict.fromkeys(["effect_kwh", "low_kwh", "high_kwh"], np.nan)
    roles = np.broadcast_to(is_control, response_kwh.shape)[is_kept]
    treated, controls = _by_role(response_kwh[is_kept].astype(float), roles)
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
