"""Each event's true effect on its homes, measured against the control homes."""

from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from market.baselines.event import event_baseline
from market.baselines.method import BaselineMethod
from market.settlement.delivery import measure
from market.settlement.effect import effect, is_estimable
from pipelines.settle.baselines.portfolio import blocks
from storage.errors import BadInputError
from studies.audit.placebos import PlaceboPortfolio

REFERENCE_METHOD = "rolling-10"


def event_effects(
    portfolio: PlaceboPortfolio, method: BaselineMethod, first: date, last: date, confidence: float
) -> pd.DataFrame:
    """A row for each event from `first` to `last`, then one for all those of each direction.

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
    is_estimated = is_estimable(net_kwh, is_control)

    def row(chosen: Bools) -> dict[str, float]:
        found, is_seen = (
            effect(net_kwh[chosen], is_control, confidence),
            np.isfinite(net_kwh[chosen]),
        )
        sums = {"metered_kwh": metered_kwh, "net_kwh": net_kwh, "floored_kwh": floored_kwh}
        return {
            "homes": is_seen[:, ~is_control].any(axis=0).sum(),
            "controls": is_seen[:, is_control].any(axis=0).sum(),
            "effect_kwh": found.kwh,
            "low_kwh": found.low_kwh,
            "high_kwh": found.high_kwh,
            **{
                name: np.nansum(kwh[chosen][:, ~is_control], dtype=float)
                for name, kwh in sums.items()
            },
        }

    rows = [
        {"event_id": event.event_id, "direction": event.direction, "events": 1}
        | row(events.index == event.Index)
        for event in events.itertuples()
    ]
    for direction in sorted(set(events["direction"][is_estimated])):
        chosen = (events["direction"] == direction).to_numpy(bool) & is_estimated
        rows.append(
            {"event_id": "all", "direction": direction, "events": chosen.sum()} | row(chosen)
        )
    return pd.DataFrame(rows)


def _responses(
    portfolio: PlaceboPortfolio, method: BaselineMethod, events: pd.DataFrame, is_control: Bools
) -> Floats:
    """Net, floored and metered kWh, each event x unit, for single households alone."""
    units = portfolio.units
    is_home = ((units["asset_class"] == "household") & (units["homes"] == 1)).to_numpy(bool)
    kwh = np.full((3, len(events), len(units)), np.nan, np.float32)
    for block in blocks(events):
        for shard in portfolio.marts.shards:
            positions = portfolio.shards[shard]
            span = block["first_date"].min(), block["last_date"].max()
            meters = portfolio.meters(shard, *span, [method])
            for event in block.itertuples():
                is_peer = is_control & portfolio.is_in_location[event.Index]
                is_wanted = (is_home & (portfolio.is_settled[event.Index] | is_peer))[positions]
                baseline = event_baseline(method, meters, portfolio.contract(event).window)
                found = measure(baseline, is_wanted)
                is_seen = found.is_possible & ~found.is_defaulted & ~found.is_missing.any(axis=1)
                sums = np.sum([found.net_kwh, found.floored_kwh, found.metered_kwh], axis=2)
                row = events.index.get_loc(event.Index)
                kwh[:, row, positions[is_wanted][is_seen]] = sums[:, is_seen]
    return kwh
