"""What a product allows to be bid. A message names its rule by the key in the product's file."""

from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, HOUR
from features.membership import UNASSIGNED
from market.products.product import Product
from pipelines.forecast.what_if import RefusedError
from studies.bids.days import in_any_place
from training.flexibility.ranges import EventRequest

PLACE_WORDS = {"gsp_group": "GSP Group", "gsp": "GSP", "zone": "zone"}


def check_window(product: Product, event: EventRequest, now: datetime, lead_days: int) -> list[str]:
    """Refuse a direction or window that cannot be bid, and return a note if it cannot be yet.

    A window in the past is a replay, which is taken to be bid on its publication's own day.
    """
    if event.direction not in product.directions:
        bought = " and ".join(product.directions)
        raise RefusedError("direction", f"{product.title} buys only {bought} (directions).", bought)
    rules, is_past = product.bidding, event.end <= now
    hours = (lead_days * DAY if is_past else event.start - now) / HOUR
    if not is_past and rules.min_notice_hours and hours < rules.min_notice_hours:
        raise RefusedError(
            "start",
            f"{product.title} takes bids until {rules.min_notice_hours:g} h before the window "
            "(bidding.min_notice_hours), and that time has passed. Choose a later window.",
        )
    if hours <= (rules.max_notice_hours or np.inf):
        return []
    return [
        f"{product.title} asks for bids at most {rules.max_notice_hours:g} h ahead "
        "(bidding.max_notice_hours), so this is a plan: ask again before you bid."
    ]


def default_level(
    product: Product | None, cells: pd.DataFrame, location: str | None
) -> Literal["gsp_group", "gsp", "zone"]:
    """Return the kind of place that bids: the product's, or else that of its event's `location`."""
    level = product.bidding.within if product else None
    if level and (cells[level] != UNASSIGNED).any():
        return level
    if location is None or (cells["gsp_group"] == location).any():
        return "gsp_group"
    return "gsp" if (cells["gsp"] == location).any() else "zone"


def check_places(product: Product, cells: pd.DataFrame, locations: list[list[str]]) -> list[str]:
    """Refuse a bid that spans places which must bid apart, and return a note of unplaced homes."""
    if (level := product.bidding.within) is None:
        return []
    word = PLACE_WORDS[level]
    rule = f"{product.title} needs a bid's homes to lie in one {word} (bidding.within)"
    for places in locations:
        is_here = in_any_place(cells, places)
        if len(spanned := sorted(set(cells[level].to_numpy()[is_here]) - {UNASSIGNED})) > 1:
            where = f"{'+'.join(places)} has homes in {', '.join(spanned)}"
            raise RefusedError(
                "location", f"{rule}, but {where}. Bid for each.", ", ".join(spanned)
            )
    if homes := cells["forecast_homes"][cells[level] == UNASSIGNED].sum():
        return [f"{rule}. Homes in none, which need a `{level}` in `units` to bid: {homes:,}."]
    return []


def size_notes(product: Product, location: str, firm_kw: Floats) -> list[str]:
    """Return a note for each limit on a bid's size that some half hour's firm volume breaks."""
    rules, notes = product.bidding, []
    if (is_small := firm_kw < rules.min_kw).any():
        notes.append(
            f"{product.title} takes no bid under {_power(rules.min_kw)} (bidding.min_kw). "
            f"Location {location} has at most {firm_kw[is_small].max():,.1f} kW firm in "
            f"{is_small.sum()} of {len(firm_kw)} half hours, which are given as 0."
        )
    if rules.max_kw and (firm_kw > rules.max_kw).any():
        notes.append(
            f"{product.title} takes no bid over {_power(rules.max_kw)} (bidding.max_kw). "
            f"Location {location} has up to {firm_kw.max():,.1f} kW firm: bid it as smaller units."
        )
    return notes


def _power(kw: float) -> str:
    return f"{kw:,g} kW, or {kw / 1000:g} MW"
