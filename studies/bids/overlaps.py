"""Other events that share homes with a bid, and how settlement would divide their delivery."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools, Floats
from features.calendar import HALF_HOUR, PERIOD_MINUTES
from features.membership import with_enrolment
from market.baselines.meters import MINUTE
from market.bidding.cost import TRIAL_NOISE, paid_kwh
from market.products.product import Product
from market.settlement.contract import SettlementEvent, each_event, event_contract
from market.settlement.holds import HoldReason
from market.settlement.stacking import Split, are_at_once, find_conflict, find_split
from storage.errors import BadInputError
from storage.products import load_product
from studies.bids.days import BidDay, in_any_place
from studies.bids.request import BidRequest
from training.flexibility.ranges import EventRequest


@dataclass(frozen=True)
class PriorClaim:
    """What an operator that is served first has bought, in each half hour of a bid's window."""

    baseline: str
    is_opt_in: bool
    during: Floats  # the part of the half hour that its event covers
    accepted_kwh: Floats  # for a whole half hour; infinite if it takes all delivery

    def taken_kwh(self, share: float, own_kwh: Floats, net_kwh: Floats, use_kwh: Floats) -> Floats:
        """Return what it takes from the shared homes while it lasts, as path x half hour.

        This applies settlement's `allot` to totals. The place has a `share` of the operator's
        homes. On that operator's baseline, the homes that are not shared deliver `own_kwh`, and
        the shared ones deliver `net_kwh` and usually use `use_kwh`.
        """
        spare_kwh = gross_kwh(net_kwh, use_kwh)
        wanted_kwh = share * self.accepted_kwh - own_kwh - (net_kwh - spare_kwh)
        return np.asarray(wanted_kwh.clip(0, spare_kwh))


@dataclass(frozen=True)
class OverlappingEvent:
    """An event that settlement would stack with a bid's, or hold in conflict with it."""

    event: SettlementEvent
    is_in: Bools  # for each of the day's `units`: it takes part
    is_billed: Bools  # it takes part, or an operator that is served first counts it anyway
    conflict: HoldReason | None
    split: Split
    claim: PriorClaim | None  # if its operator is served first, and leaves the rest

    @property
    def is_lost(self) -> Bools:
        """Whether each unit's whole delivery goes to this event's operator."""
        return self.is_billed & (self.split == Split.ALL_THEIRS)

    @property
    def is_left_out(self) -> Bools:
        """Whether each unit is lost to the bid, or would have its payment held."""
        return self.is_lost | (self.is_in & bool(self.conflict))

    def notes(self, homes: Floats) -> Iterator[str]:
        """Yield notes on the overlap, given the number of invited homes in each unit."""
        name, shared, billed = self.event.event_id, homes @ self.is_in, homes @ self.is_billed
        also = f"{shared:,.0f} invited homes are also in {name}"
        counted = f"{billed:,.0f} invited homes are also counted in {name}"
        if self.conflict and shared:
            rule = "never" if self.conflict == HoldReason.BARRED_PAIR else "same_time"
            held = f'Settlement would hold each for "{self.conflict}" (stacking.{rule})'
            yield f"{also}, and are left out. {held}."
        if self.split == Split.ALL_THEIRS:
            yield f"{counted}, whose operator's files have all that they deliver."
        elif self.claim:
            kw = self.claim.accepted_kwh.max() * 60 / PERIOD_MINUTES
            volume = f"up to {kw:,g} kW" if np.isfinite(kw) else "all that they deliver"
            first = f"whose operator is served first, with {volume}"
            yield f"{counted}, {first}. The bid is what is left."
        elif not self.conflict:
            yield f"{also}, whose operator is served second: this bid takes from its revenue."


def gross_kwh(net_kwh: Floats, use_kwh: Floats) -> Floats:
    """Return the delivery of just the meters that go the right way, as path x half hour."""
    use_kwh = np.broadcast_to(use_kwh, net_kwh.shape).ravel()
    noise = np.array([TRIAL_NOISE["floored"]])
    return paid_kwh(net_kwh.ravel(), use_kwh, noise).reshape(net_kwh.shape)


def find_conflicts(
    home: Path, window: EventRequest, ours: Product | None, events: pd.DataFrame
) -> Iterator[tuple[SettlementEvent, SettlementEvent, Product | None, HoldReason | None]]:
    """Yield the bid as an event, with each standing event, its product and any conflict."""
    products = {}
    for name in events["product"].dropna().unique():
        with suppress(BadInputError):  # a product with no rules can be stacked with nothing
            products[name] = load_product(home, name)
    start, end = pd.Timestamp(window.start), pd.Timestamp(window.end)
    named = ours.name if ours else np.nan
    for other in each_event(events.rename(columns={"start_ts": "start", "end_ts": "end"})):
        one = other._replace(start=start, end=end, direction=window.direction, product=named)
        theirs = products.get(other.product)
        yield one, other, theirs, find_conflict(one, ours, other, theirs)


def find_overlaps(request: BidRequest, day: BidDay) -> Iterator[OverlappingEvent]:
    """Yield the events that overlap the bid in any place, if it names a product or an event."""
    marts, events, window, ours = day.marts, day.events, request.event, request.product
    if marts is None or not (ours or request.event_id):
        return
    may_be_settled = (events["status"] == "dispatched") | (events["end_ts"] > window.start)
    events, home = events[may_be_settled & ~request.is_for(events)], day.run.workspace.home
    for one, other, theirs, conflict in find_conflicts(home, window, ours, events):
        if other.timing_error or not (conflict or are_at_once(one, other)):
            continue
        row, claim = events.loc[[other.position]], None
        split = find_split(one, ours, other, theirs)
        if theirs and split == Split.THEIRS_FIRST:
            answers = marts.table("participation", ds.field("event_id") == other.event_id)
            enrolment = with_enrolment(row, answers)["enrolment"].item()
            claim = PriorClaim(
                theirs.baseline, enrolment == "opt_in", *_sold(other, theirs, one, day)
            )
        units = day.units
        is_in = is_billed = day.is_in_any(row)
        is_alike = other.direction == one.direction and are_at_once(one, other)
        if theirs and theirs.counts_every_home and is_alike:
            # Even if settlement would serve the bid first, what is in those files is sold already.
            is_billed, split = (
                in_any_place(units, [other.location]),
                split if claim else Split.ALL_THEIRS,
            )
        yield OverlappingEvent(other, is_in, is_billed, conflict, split, claim)


def _sold(
    event: SettlementEvent, product: Product, bid: SettlementEvent, day: BidDay
) -> tuple[Floats, Floats]:
    """Return a `PriorClaim`'s `during` and `accepted_kwh`, from the event's requirements."""
    rows = day.raw.latest("requirements")
    rows = rows[rows["event_id"] == event.event_id]
    kwh = event_contract(event, rows, day.run.workspace.calendar, 1).accepted()[0]
    if product.monthly_fee == "peak_reduction" or (product.monthly_fee and not kwh.any()):
        kwh = np.full(len(kwh), np.nan)
    by_minute = pd.Series(np.where(np.isnan(kwh), np.inf, kwh))
    minutes = np.arange((bid.end - bid.start) // HALF_HOUR * PERIOD_MINUTES)
    in_bid = by_minute.reindex(minutes + (bid.start - event.start) // MINUTE)
    laid = in_bid.to_numpy().reshape(-1, PERIOD_MINUTES)
    during = 1 - np.isnan(laid).mean(axis=1)
    return during, np.nansum(laid, axis=1) / during.clip(1e-9)
