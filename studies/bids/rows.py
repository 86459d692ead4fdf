"""The rows of a bid: the firm volumes that its sample paths support, or those that earn most."""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import PERIODS_PER_HOUR
from market.bidding.cost import paid_kwh
from market.bidding.volume import allowed_kwh
from pipelines.forecast.what_if import RefusedError
from studies.bids import prices
from studies.bids.delivery import Bidder, DeliveryPaths
from studies.bids.earnings import Earnings
from studies.bids.rules import size_notes
from training.flexibility.distribution import confidence_violation


def bid_rows(bidder: Bidder) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each location and half hour, and the notes that go with them.

    `firm_kwh` holds for its half hour alone; `event_firm_kwh` for the window's energy; and
    `event_firm_kw` for every half hour at once. None is a sum of others, and none is below zero.
    What is bid for a half hour is rounded down by the product's rules, which also give its money.
    `expected_payment` is an equal share of what customers are paid for the window.
    A note that is true of only some locations begins with their names.
    """
    bidders = bidder.split()
    frames, notes = zip(*map(_alike_rows, bidders), strict=True)
    labelled = [
        note if all(note in each for each in notes) else f"{', '.join(part.locations)}: {note}"
        for part, own in zip(bidders, notes, strict=True)
        for note in own
    ]
    rows = pd.concat(frames).set_index("location").loc[list(bidder.locations)].reset_index()
    return rows, list(dict.fromkeys(labelled))


def _alike_rows(bidder: Bidder) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows and notes of locations that share their events and price."""
    request, product, frames = bidder.request, bidder.request.product, []
    past = bidder.what_if.fit.ranges.directions[request.event.direction]
    [reward], _ = prices.rewards(request, past, np.nan)
    earnings, noise, notes = None, None, list[str]()
    if request.shows_money:
        noise, noise_notes = prices.past_noise(bidder.days[0].run.workspace, request.event.start)
        notes += noise_notes if np.isfinite(reward) else []
        if product and product.monthly_fee != "peak_reduction":
            earnings = Earnings(bidder, product, noise)
    if earnings is None and (request.is_best or request.revenue_per_kwh is not None):
        message = "Revenue and the best bid need a product that pays for each kWh, such as dfs."
        raise RefusedError("product", message)
    if earnings and request.is_best:
        return _best_rows(bidder, earnings), bidder.notes + notes + earnings.notes
    rules = request.rules
    for delivery in bidder.delivery_paths():
        bid = bidder.what_if.firm_volume(delivery.kwh, request.event.direction, request.confidence)
        firm_kwh = allowed_kwh(rules, bid.half_hours_kwh)
        [power_kwh] = allowed_kwh(rules, np.array([bid.power_kw / PERIODS_PER_HOUR]))
        rows = _rows(bidder, delivery, request.confidence, firm_kwh).assign(
            event_firm_kwh=max(bid.energy_kwh, 0), event_firm_kw=PERIODS_PER_HOUR * power_kwh
        )
        if product:
            firm_kw = PERIODS_PER_HOUR * bid.half_hours_kwh.clip(0)
            notes += size_notes(product, delivery.location, firm_kw)
        if earnings:
            priced = earnings.bid(delivery, reward, firm_kwh)
            columns = earnings.columns(delivery.location, priced)
            rows = _with_cost(rows, priced.cost).assign(**columns)
        elif noise is not None and np.isfinite(reward):
            paid = paid_kwh(delivery.customer_kwh.sum(axis=1), delivery.use_kwh, noise)
            rows = _with_cost(rows, reward * paid).assign(price_per_kwh=reward)
        frames.append(rows)
    notes += earnings.notes if earnings else []
    return pd.concat(frames, ignore_index=True), bidder.notes + notes


def _best_rows(bidder: Bidder, earnings: Earnings) -> pd.DataFrame:
    """Return the best volumes, each with the chance that it is delivered in full."""
    request, calibration, frames = bidder.request, bidder.what_if.fit.calibration, []
    if found := confidence_violation(calibration, request.event.direction, request.confidence):
        raise RefusedError("risk", f"Take a higher risk. {found.reason}")
    for delivery, bid in earnings.best_bids():
        shortfall = bid.delivered.chance((delivery.kwh < bid.kwh).mean(axis=0))
        rows = _rows(bidder, delivery, np.where(bid.kwh > 0, 1 - shortfall, np.nan), bid.kwh)
        rows = _with_cost(rows.assign(event_firm_kwh=np.nan, event_firm_kw=np.nan), bid.cost)
        frames.append(rows.assign(**earnings.columns(delivery.location, bid)))
    return pd.concat(frames, ignore_index=True)


def _with_cost(rows: pd.DataFrame, cost: Floats) -> pd.DataFrame:
    return rows.assign(expected_payment=cost.mean() / len(rows))


def _rows(
    bidder: Bidder, delivery: DeliveryPaths, confidence: Floats | float, kwh: Floats
) -> pd.DataFrame:
    columns = {
        "location": delivery.location,
        "ts": delivery.starts,
        "direction": bidder.request.event.direction,
        "confidence": confidence,
        "firm_kwh": kwh,
        "firm_kw": PERIODS_PER_HOUR * kwh,
        "expected_kwh": delivery.kwh.mean(axis=0),
    }
    return pd.DataFrame(columns)
