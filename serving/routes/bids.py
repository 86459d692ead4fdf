"""The route for firm volumes."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd
from fastapi import Response
from pydantic import Field

from features.calendar import HALF_HOUR, HOUR
from market.products.product import Direction
from pipelines.forecast.what_if import RefusedError
from serving.access import Flexibility, require_scope
from serving.dispatch.messages import UtcTime
from serving.pages import TS, Listing, ListRequest, ResponseRows
from serving.routes.flexibility import EventQuery, Hours, WhatIfQuery, modelled_places
from serving.view import PageRouter, PublicationView, open_view
from storage.marts import current_version, last_load
from storage.products import load_product
from storage.serving.keys import Key
from storage.tables import PRICE_COLUMNS
from studies.bids.days import BidDay, find_event, publication_day, window_days
from studies.bids.delivery import Bidder
from studies.bids.request import BidRequest, Enrolment
from studies.bids.rows import bid_rows
from studies.bids.rules import default_level
from training.flexibility.ranges import EventRequest

router = PageRouter(prefix="/v1", tags=["Flexibility"])
WINDOW_TERMS = ["start", "duration_hours", "direction"]
EVENT_TERMS = [*WINDOW_TERMS, "price_per_kwh", "notice_hours", "product"]


class FirmQuery(EventQuery):
    """An event up to a week ahead, and the probability with which its bid must be delivered."""

    start: UtcTime | None = Field(None, description="Needed unless `event_id` is given.")
    duration_hours: Hours | None = Field(None, description="Needed unless `event_id` is given.")
    direction: Direction | None = Field(None, description="Needed unless `event_id` is given.")
    confidence: float = Field(0.9, ge=0.01, lt=1)
    product: str | None = Field(
        None, max_length=200, description="Bid by its rules, such as `dfs`."
    )
    event_id: str | None = Field(
        None,
        max_length=200,
        description="The event whose homes bid. Its terms and its place are the defaults.",
    )
    enrolment: Enrolment | None = Field(None, description="By default, as in recent events.")
    required_kw: float | None = Field(None, gt=0, description="No half hour bids more.")
    best: bool = Field(False, description="Choose the volumes and reward that earn most margin.")
    revenue_per_kwh: float | None = Field(
        None, ge=0, description="By default, the latest event's price."
    )
    risk: float | None = Field(
        None, gt=0, le=1, description="With `best`, the highest mean chance of a strike."
    )


@dataclass(frozen=True, kw_only=True)
class BidRows(ResponseRows):
    """A bid's rows, with the event and the product that it is for, after any defaults."""

    event: EventRequest
    product: str | None


@router.page(
    "/firm", "POST", location="_C", ts=TS, firm_kwh=8.1, event_firm_kwh=40, event_firm_kw=12
)
def firm(key: Flexibility, listing: Listing, body: FirmQuery) -> Response:
    """Return the volume that is delivered at a confidence, by half hour and for the whole event.

    A product's baseline and the newest readings are measured, so they need the scope `metered`.
    Customers' payments, and a product's money and risk, come with `payments`, which `best` needs.
    """
    view, rows = ask_bid(key, listing, body)
    return view.respond(rows)


def ask_bid(key: Key, listing: ListRequest, body: FirmQuery) -> tuple[PublicationView, BidRows]:
    """Return the view of the window's first day, and the bid as the key may see it."""
    workspace, now = listing.serving.workspace, datetime.now(UTC)
    terms = {}
    if body.event_id:
        terms = find_event(workspace, body.event_id)
        start, end = terms["start_ts"].to_pydatetime(), terms["end_ts"].to_pydatetime()
        terms |= {"start": start, "duration_hours": (end - start) / HOUR}
        blank = (name for name in EVENT_TERMS if getattr(body, name) is None)
        body = body.model_copy(update={name: terms.get(name) for name in blank})
    if missing := [name for name in WINDOW_TERMS if getattr(body, name) is None]:
        raise RefusedError(missing[0], f"Give {', '.join(missing)}, or a loaded event's event_id.")
    event = WhatIfQuery.model_construct(**dict(body)).event
    if body.product and not key.sees_metered:
        require_scope(key, "metered")
    if body.best or body.revenue_per_kwh is not None:
        require_scope(key, "payments")
    for name in PRICE_COLUMNS:
        if message := workspace.settings.price_error(name, getattr(body, name)):
            raise RefusedError(name, message)
    if body.risk is not None and not body.best:
        raise RefusedError("risk", "A risk is only for the best bid: set `best` too.")
    product = load_product(workspace.home, body.product) if body.product else None
    days = window_days(event, workspace.calendar)
    views = [open_view(listing, "daily", publication_day(listing.serving, d) or d) for d in days]
    view, by = views[0], body.by
    if "by" not in body.model_fields_set:
        by = default_level(product, view.demand_totals().cells, terms.get("location"))
    places, withheld = modelled_places(view, by, body.location)
    for later in views[1:]:  # a place may have become too small to show
        shown, hidden = modelled_places(later, by, body.location)
        places, withheld = [each for each in places if each in shown], sorted({*withheld, *hidden})
    if not places:
        raise RefusedError("location", "No place can be shown on every day of the window.")
    request = BidRequest(
        event,
        tuple(places),
        confidence=body.confidence if body.risk is None else 1 - body.risk,
        product=product,
        event_id=body.event_id,
        enrolment=body.enrolment,
        revenue_per_kwh=body.revenue_per_kwh,
        is_best=body.best,
        required_kw=body.required_kw,
        shows_money="payments" in key.scopes,
    )

    def compute() -> BidRows:
        sources = (each.publication for each in views)
        bid_days = [BidDay(d, p.files, p.what_if) for d, p in zip(days, sources, strict=True)]
        min_homes = view.min_homes if key.sees_metered else math.inf
        with view.publication.what_if_lock:
            rows, notes = bid_rows(bidder := Bidder(request, bid_days, min_homes, now))
        notes = view.missing_notes(by, body.location) + notes
        name = product.name if product else None
        return BidRows(rows, withheld, notes, event=bidder.event, product=name)

    # Answers move with each load, and as the time that is left to opt in runs out.
    marts, runs = current_version(workspace), tuple(each.run.run_id for each in views)
    data = last_load(workspace), marts and marts.number
    question = request, by, runs, data, pd.Timestamp(now).floor(HALF_HOUR)
    return view, view.publication.what_if_cache.get((question, frozenset(key.scopes)), compute)
