"""Flex-offers and their schedules: aggregated, or device by device with the `homes` scope."""

from typing import Annotated, Literal

import pandas as pd
from fastapi import APIRouter, Query, Response

from pipelines.publish.results import lake_rows
from serving.access import Aggregates, require
from serving.answers import Listing, ResponseRows, documented
from serving.places import least_homes
from serving.publication import Publication
from storage.serving.keys import Key
from storage.serving.schema import PUBLISHED

router = APIRouter(prefix="/v1", tags=["Offers"])
TS = "2025-01-14T22:00:00Z"
Of = Annotated[
    Literal["devices", "aggregates"] | None,
    Query(description="By default, devices for a key with the `homes` scope, and else aggregates."),
]


@router.get(
    "/offers",
    **documented(offer_id="o-1", earliest_start=TS, latest_start=TS, min_kwh=70, max_kwh=100),
)
def offers(key: Aggregates, asked: Listing, of: Of = None) -> Response:
    """The day's flex-offers, each with the probability that it will be there."""
    if _wants_devices(key, of):
        served, columns = asked.served(), PUBLISHED["offers"].columns.keys()[1:]
        files = served.publication.files
        rows = (
            files.load("offers")[columns] if files.has("offers") else pd.DataFrame(columns=columns)
        )
        return asked.answer(served, ResponseRows(rows))

    def make(run: Publication) -> ResponseRows:
        rows, withheld = _aggregates(run, key)
        return ResponseRows(rows.drop(columns=["start", "slice_kwh"]), withheld)

    return asked.remembered(("offers", "homes" in key.scopes), make)


@router.get("/schedules", **documented(offer_id="o-1", ts=TS, kwh=18.5))
def schedules(key: Aggregates, asked: Listing, of: Of = None) -> Response:
    """A row for each slice of each scheduled offer."""
    if _wants_devices(key, of):
        served = asked.served()
        return asked.answer(served, ResponseRows(lake_rows(served.publication.files, "schedules")))

    def make(run: Publication) -> ResponseRows:
        offers, withheld = _aggregates(run, key)
        rows = [
            (offer.offer_id, offer.start + pd.Timedelta(minutes=number * offer.step_minutes), kwh)
            for offer in offers.itertuples()
            for number, kwh in enumerate(offer.slice_kwh)
        ]
        return ResponseRows(pd.DataFrame(rows, columns=["offer_id", "ts", "kwh"]), withheld)

    return asked.remembered(("schedules", "homes" in key.scopes), make)


@router.get(
    "/fleets", **documented(fleet="ev", devices=80, expected_kwh=420, firm_kwh=330, confidence=0.9)
)
def fleets(key: Aggregates, asked: Listing) -> Response:
    """The energy that each kind of device is expected to bring, and how much of it is firm."""

    def make(run: Publication) -> ResponseRows:
        rows = run.tables["fleets"]
        is_shown = rows["homes"] >= least_homes(run, key)
        # Less the aggregates that are shown, the offered total would give the small ones away.
        hidden = [] if "homes" in key.scopes else ["offered_kwh"]
        return ResponseRows(rows[is_shown].drop(columns=hidden), rows["fleet"][~is_shown].tolist())

    return asked.remembered(("fleets", "homes" in key.scopes), make)


def _wants_devices(key: Key, of: str | None) -> bool:
    return bool(require(key, "homes")) if of == "devices" else of is None and "homes" in key.scopes


def _aggregates(run: Publication, key: Key) -> tuple[pd.DataFrame, list[str]]:
    rows = run.tables["aggregates"].rename(columns={"aggregate_id": "offer_id"})
    is_shown = rows["homes"] >= least_homes(run, key)
    return rows[is_shown], sorted(set(rows["location"][~is_shown]))
