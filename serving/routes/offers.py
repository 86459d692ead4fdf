"""Routes for flex-offers and schedules: aggregated, or by device with the `homes` scope."""

from collections.abc import Sequence
from typing import Annotated, Literal

import pandas as pd
from fastapi import Query, Response

from pipelines.publish.results import lake_rows
from serving.access import Aggregates, require_scope
from serving.pages import ResponseRows
from serving.view import Daily, PageRouter, PublicationView
from storage.serving.keys import Key
from storage.serving.schema import PUBLISHED

router = PageRouter(prefix="/v1", tags=["Offers"])
TS = "2025-01-14T22:00:00Z"
Detail = Annotated[
    Literal["devices", "aggregates"] | None,
    Query(description="By default, devices for a key with the `homes` scope, and else aggregates."),
]


@router.page("/offers", offer_id="o-1", earliest_start=TS, latest_start=TS, min_kwh=70, max_kwh=100)
def offers(key: Aggregates, view: Daily, of: Detail = None) -> Response:
    """Return the day's flex-offers, each with the probability that it will be available."""
    if not _wants_devices(key, of):
        return view.respond_cached("offers", lambda: _aggregates(view, ["start", "slice_kwh"]))
    files, columns = view.publication.files, PUBLISHED["offers"].columns.keys()[1:]
    rows = files.load("offers") if files.has("offers") else pd.DataFrame(columns=columns)
    return view.respond(ResponseRows(rows.reindex(columns=columns)))


@router.page("/schedules", offer_id="o-1", ts=TS, kwh=18.5)
def schedules(key: Aggregates, view: Daily, of: Detail = None) -> Response:
    """Return the energy that is scheduled for each slice of each offer, in kWh."""
    if not _wants_devices(key, of):
        return view.respond_cached("schedules", lambda: _aggregate_schedules(view))
    return view.respond(ResponseRows(lake_rows(view.publication.files, "schedules")))


@router.cached("/fleets", fleet="ev", devices=80, expected_kwh=420, firm_kwh=330, confidence=0.9)
def fleets(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the expected and the firm energy of each kind of device, in kWh."""
    rows = view.publication.tables["fleets"]
    is_shown = rows["homes"] >= view.min_homes
    # Less the aggregates that are shown, the offered total would give the small ones away.
    hidden = [] if "homes" in key.scopes else ["offered_kwh"]
    return ResponseRows(rows[is_shown].drop(columns=hidden), rows["fleet"][~is_shown].tolist())


def _wants_devices(key: Key, detail: str | None) -> bool:
    if detail == "devices":
        require_scope(key, "homes")
    return detail != "aggregates" and "homes" in key.scopes


def _aggregates(view: PublicationView, without: Sequence[str] = ()) -> ResponseRows:
    """Return the aggregates that have enough homes to be shown, and the places of the rest."""
    rows = view.publication.tables["aggregates"].rename(columns={"aggregate_id": "offer_id"})
    is_shown = rows["homes"] >= view.min_homes
    withheld = sorted(set(rows["location"][~is_shown]))
    return ResponseRows(rows[is_shown].drop(columns=[*without]), withheld)


def _aggregate_schedules(view: PublicationView) -> ResponseRows:
    offers = _aggregates(view)
    rows = [
        (offer["offer_id"], offer["start"] + pd.Timedelta(minutes=n * offer["step_minutes"]), kwh)
        for offer in offers.frame.to_dict("records")
        for n, kwh in enumerate(offer["slice_kwh"])
    ]
    return ResponseRows(pd.DataFrame(rows, columns=["offer_id", "ts", "kwh"]), offers.withheld)
