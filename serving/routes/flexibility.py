"""Demand given an event, firm capacity, and the limits of what can be delivered."""

from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from pipelines.forecast.what_if import EventRequest, RefusedError
from serving.access import Aggregates, Flexibility
from serving.answers import Listing, ListRequest, ResponseRows, documented
from serving.dispatch.forms import Instant
from serving.places import By, Level, Location, demand_totals, missing_notes, with_group
from serving.publication import Publication, ServedPublication
from storage.serving.keys import Key
from studies.bids import bid_rows, limit_rows
from training.flexibility.quantiles import LEVELS

router = APIRouter(prefix="/v1", tags=["Flexibility"])
TS = "2025-01-14T17:00:00Z"
QUANTILE = {"scenario": "request", "gsp_group": "_C", "ts": TS, "quantile": 0.5, "kwh": 118.0}
EVENT: dict[str, Any] = {
    "start": TS,
    "duration_hours": 2,
    "direction": "turn_down",
    "price_per_kwh": 0.5,
}


class WhatIfQuery(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, json_schema_extra={"examples": [EVENT]}
    )

    start: Instant
    duration_hours: float = Field(ge=1 / 60, le=168)
    direction: Literal["turn_down", "turn_up"]
    price_per_kwh: float | None = Field(None, ge=0, description="By default, the typical reward.")
    notice_hours: float | None = Field(None, ge=0)
    location: str | None = Field(None, max_length=200)
    by: Level = "gsp_group"

    @property
    def event(self) -> EventRequest:
        end = self.start + timedelta(seconds=round(3600 * self.duration_hours))
        return EventRequest(self.direction, self.start, end, self.price_per_kwh, self.notice_hours)

    def places(
        self, asked: ListRequest, key: Key
    ) -> tuple[ServedPublication, list[str], list[str]]:
        """The run of the day on which it starts, and the places shown and withheld."""
        served = asked.served(day=asked.request.app.state.workspace.calendar.day_of(self.start))
        return served, *_places(served.publication, key, self.by, self.location)


class QuantilesQuery(WhatIfQuery):
    quantiles: list[Annotated[float, Field(ge=LEVELS[0], le=LEVELS[-1])]] | None = Field(
        None, min_length=1, max_length=19, description="By default, 0.05 to 0.95 in steps of 0.05."
    )


class FirmQuery(WhatIfQuery):
    confidence: float = Field(0.9, ge=0.01, lt=1)


@router.post("/flexibility", **documented(**QUANTILE, flexibility_kwh=13.2))
def what_if(key: Flexibility, asked: Listing, body: QuantilesQuery) -> Response:
    """Quantiles of demand through the day, if every home in the place is called to this event.

    `quantile` is the level of `kwh`, so in a turn-down the 0.95 row is the cautious one.
    """
    served, places, withheld = body.places(asked, key)
    run, levels = served.publication, np.unique(body.quantiles or LEVELS)

    def make() -> ResponseRows:
        odds = run.what_if.asking(body.event, places)
        rows = run.what_if.quantiles(odds, body.direction, places, levels)
        rows = _labelled(run, key, rows, places)
        rows.insert(0, "scenario", "request")
        notes = missing_notes(run, key, body.by, body.location)
        return ResponseRows(rows, withheld, notes + run.what_if.notes(body.event))

    return asked.lately(served, ("quantiles", body.model_dump_json(), "homes" in key.scopes), make)


@router.post(
    "/firm", **documented(location="_C", ts=TS, firm_kwh=8.1, event_firm_kwh=40, event_firm_kw=12)
)
def firm(key: Flexibility, asked: Listing, body: FirmQuery) -> Response:
    """What will be delivered at a confidence: in each half hour, and over the whole event."""
    served, places, withheld = body.places(asked, key)
    what_if = served.publication.what_if

    def make() -> ResponseRows:
        rows = bid_rows(what_if, body.event, places, body.confidence, together=False)
        notes = missing_notes(served.publication, key, body.by, body.location)
        return ResponseRows(rows, withheld, notes + what_if.notes(body.event, body.confidence))

    return asked.lately(served, ("firm", body.model_dump_json(), "homes" in key.scopes), make)


@router.get(
    "/limits", **documented(location="_C", direction="turn_down", ts=TS, expected_kw=30, firm_kw=17)
)
def limits(
    key: Flexibility,
    asked: Listing,
    by: By = "gsp_group",
    location: Location = None,
    confidence: Annotated[float, Query(ge=0.01, lt=1)] = 0.9,
) -> Response:
    """The most for each half hour: as the start of the shortest event, at the highest price."""

    def make(run: Publication) -> ResponseRows:
        places, withheld = _places(run, key, by, location)
        rows = limit_rows(run.what_if, places, confidence)
        return ResponseRows(rows, withheld, missing_notes(run, key, by, location))

    return asked.remembered(("limits", by, location, confidence, "homes" in key.scopes), make)


@router.get(
    "/ranges",
    **documented(direction="turn_down", input="price_per_kwh", low=0.1, typical=0.5, high=1),
)
def ranges(key: Flexibility, asked: Listing) -> Response:
    """What past events covered, and so what may be asked."""

    def make(run: Publication) -> ResponseRows:
        trained = run.what_if.fit.ranges
        rows: list[dict[str, Any]] = [
            {"direction": direction, "input": name, **vars(span), "events": seen.events}
            | {"times_of_day": seen.times_of_day()}
            for direction, seen in trained.directions.items()
            if direction in trained.learned_directions
            for name, span in seen.spans.items()
        ]
        return ResponseRows(pd.DataFrame(rows))

    return asked.remembered("ranges", make)


@router.get("/flexibility", **documented(**QUANTILE, flexibility_kwh=13.2))
def published(key: Aggregates, asked: Listing, location: Location = None) -> Response:
    """The published quantiles for each GSP Group: of planned events and standing scenarios."""

    def make(run: Publication) -> ResponseRows:
        places, withheld = demand_totals(run, key).places("gsp_group", location)
        rows = run.tables["flexibility"]
        notes = missing_notes(run, key, "gsp_group", location)
        return ResponseRows(rows[rows["gsp_group"].isin(places)], withheld, notes)

    return asked.remembered(("flexibility", location, "homes" in key.scopes), make)


@router.get(
    "/scenarios", **documented(scenario="evening_turn_down", direction="turn_down", start=TS)
)
def scenarios(key: Aggregates, asked: Listing) -> Response:
    """The terms of each published scenario, or why it was refused."""
    return asked.remembered("scenarios", lambda run: ResponseRows(run.tables["scenarios"]))


@router.get("/band", **documented(gsp_group="_C", ts=TS, quantile=0.05, kwh=109.5))
def band(
    key: Aggregates, asked: Listing, by: By = "gsp_group", location: Location = None
) -> Response:
    """Quantiles of demand on a day with no event."""

    def make(run: Publication) -> ResponseRows:
        places, withheld = _places(run, key, by, location)
        odds = run.what_if.given(run.what_if.planned[:0])
        rows = run.what_if.quantiles(
            odds, "turn_up", places, np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        )
        rows = _labelled(run, key, rows.drop(columns="flexibility_kwh"), places)
        return ResponseRows(rows, withheld, missing_notes(run, key, by, location))

    return asked.remembered(("band", by, location, "homes" in key.scopes), make)


def _places(
    run: Publication, key: Key, by: Level, location: str | None
) -> tuple[list[str], list[str]]:
    name, what_if = ("places", by, location, "homes" in key.scopes), run.what_if
    places, withheld = run.remembered(name, lambda: demand_totals(run, key).places(by, location))
    places = [place for place in places if place in what_if.answered or place == "portfolio"]
    if not places:
        why = "has too few homes to show" if withheld else "has no forecast"
        raise RefusedError("location", f"{location or f'Every {by}'} {why}.")
    return places, withheld


def _labelled(run: Publication, key: Key, rows: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """`rows` has each place's in turn, under `gsp_group`."""
    groups = run.remembered(
        ("groups", *places),
        lambda: with_group(demand_totals(run, key), pd.DataFrame({"location": places}))[
            "gsp_group"
        ],
    )
    return rows.assign(
        location=rows["gsp_group"],
        gsp_group=groups.to_numpy(object).repeat(len(rows) // len(places)),
        model_version=run.record["flexibility_model"],
    )
