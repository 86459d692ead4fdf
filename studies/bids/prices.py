"""The operator's price, the rewards to try, and how much noise customers are paid for."""

from datetime import datetime

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import HALF_HOUR
from market.bidding.cost import TRIAL_NOISE, noise_shares, use_kwh
from storage.settlements import SettlementStore
from storage.workspace import Workspace
from studies.bids.days import BidDay
from studies.bids.request import BidRequest
from training.flexibility.ranges import DirectionRanges

REWARDS_TRIED = 7
NOISE_EVENTS = 30  # the latest that count


def operators_price(request: BidRequest, day: BidDay, places: list[str]) -> tuple[float, list[str]]:
    """Return the price per kWh in these places, or NaN, with notes.

    Unless the request gives it, it is that of the bid's own event, or of the latest like it there.
    """
    if request.revenue_per_kwh is not None:
        return request.revenue_per_kwh, []
    events = day.events_in(places).dropna(subset="revenue_per_kwh")
    events = events[request.is_like(events) & (events["start_ts"] < request.event.end)]
    if len(events):
        latest = events.assign(own=request.is_for(events)).sort_values(["own", "start_ts"]).iloc[-1]
        price = float(latest["revenue_per_kwh"])
        return price, [
            f"The operator's price is taken from {latest['event_id']}: {price:g} per kWh."
        ]
    return np.nan, ["Revenue and margin need the operator's price: give the revenue per kWh."]


def rewards(
    request: BidRequest, past: DirectionRanges, price: float
) -> tuple[list[float], list[str]]:
    """Return the rewards per kWh to choose among, in rising order, with notes.

    There are several only where past events show how homes respond to price.
    """
    if request.event.price_per_kwh is not None:
        return [request.event.price_per_kwh], []
    if (span := past.prices) is None:
        return [np.nan], ["No past event records its reward, so margin needs one: give the price."]
    if not request.is_best or np.isnan(price):
        return [span.typical], []
    if not past.shows_price_effect:
        return [span.typical], [
            "The data cannot tell how homes answer to price, because past rewards varied too "
            f"little. The reward is not optimised: it is their median, {span.typical:g} per kWh."
        ]
    # They lie closer at the low end, where a penny counts for most.
    tried = np.linspace(max(span.low, 0) ** 0.5, span.high**0.5, REWARDS_TRIED) ** 2
    return np.unique(tried.round(2).clip(span.low, span.high)).tolist(), []


def past_noise(workspace: Workspace, before: datetime) -> tuple[Floats, list[str]]:
    """Return the `noise_shares` of the latest events that customers were paid for, with notes."""
    past = pd.DataFrame(
        [
            each.total
            | {"price": each.price_per_kwh, "periods": (each.end - each.start) / HALF_HOUR}
            for each in SettlementStore(workspace).all_latest()
            if each.end <= before and each.price_per_kwh and each.total["baseline_kwh"]
        ],
        columns=["payment", "price", "net_kwh", "baseline_kwh", "homes", "periods"],
        dtype=float,
    )
    payment, price, net_kwh, baseline_kwh, homes, periods = past.dropna()[-NOISE_EVENTS:].values.T
    if len(payment):
        return noise_shares(payment / price, net_kwh, use_kwh(baseline_kwh, homes * periods)), []
    return np.array([TRIAL_NOISE[workspace.settings.settlement.payment_rule]]), [
        "No event has been paid yet, so what customers are paid for beyond their net delivery "
        "follows the homes of the London trial."
    ]
