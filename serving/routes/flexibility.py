"""Routes for demand in an event, and the limits of what can be delivered."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any

import numpy as np
import pandas as pd
from fastapi import Query, Response
from pydantic import BaseModel, ConfigDict, Field

from features.arrays import Floats
from features.calendar import HALF_HOUR
from market.products.product import Direction
from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from pipelines.publish.results import prior_notes
from serving.access import Aggregates, Flexibility
from serving.dispatch.messages import UtcTime
from serving.pages import TS, Listing, ResponseRows
from serving.places import By, Level, Location
from serving.view import Daily, PageRouter, PublicationView, open_view
from storage.export import filled_json, json_template
from studies.bids.limits import limit_rows
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import EventRequest

router = PageRouter(prefix="/v1", tags=["Flexibility"])
QUANTILE = {"scenario": "request", "gsp_group": "_C", "ts": TS, "quantile": 0.5, "kwh": 118.0}
EVENT: Any = {"start": TS, "duration_hours": 2, "direction": "turn_down", "price_per_kwh": 0.5}
Hours = Annotated[float, Field(ge=1 / 60, le=168)]


class EventQuery(BaseModel):
    """The terms of an event that may be left out, and the places for which to forecast it."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, json_schema_extra={"examples": [EVENT]}
    )

    price_per_kwh: float | None = Field(None, ge=0, description="By default, the typical reward.")
    notice_hours: float | None = Field(None, ge=0)
    location: str | None = Field(None, max_length=200)
    by: Level = "gsp_group"


class WhatIfQuery(EventQuery):
    """An event that is not planned, and the places for which to forecast it."""

    start: UtcTime
    duration_hours: Hours
    direction: Direction

    @property
    def event(self) -> EventRequest:
        end = self.start + timedelta(seconds=round(3600 * self.duration_hours))
        return EventRequest(self.direction, self.start, end, self.price_per_kwh, self.notice_hours)


class QuantilesQuery(WhatIfQuery):
    """An event, and the quantile levels of demand to forecast for it."""

    quantiles: list[Annotated[float, Field(ge=LEVELS[0], le=LEVELS[-1])]] | None = Field(
        None, min_length=1, max_length=19, description="By default, 0.05 to 0.95 in steps of 0.05."
    )


@router.page("/flexibility", "POST", **QUANTILE, flexibility_kwh=13.2)
def what_if(key: Flexibility, listing: Listing, body: QuantilesQuery) -> Response:
    """Return quantiles of demand through the day, if every home in a place is called to the event.

    `quantile` is the level of `kwh`, so in a turn-down the 0.95 row is the cautious one.
    """
    view = open_view(listing, "daily", listing.serving.workspace.calendar.day_of(body.start))
    places, withheld = modelled_places(view, body.by, body.location)
    published, event, levels = view.publication, body.event, np.unique(body.quantiles or LEVELS)
    model, cache = published.what_if, published.what_if_cache

    def compute() -> tuple[dict[str, Floats], list[str]]:
        with published.what_if_lock:
            forecast, notes = model.forecast_request(event, places), model.notes(event)
            values = model.quantile_values(forecast, body.direction, places, levels)
        if event.end > model.starts[-1] + HALF_HOUR:
            notes.append(f"It runs past midnight, and only its part on {model.day} is shown.")
        return values, view.missing_notes(body.by, body.location) + notes

    def blank_rows() -> pd.DataFrame:
        rows = model.quantile_keys(places, levels).assign(**dict.fromkeys(values, np.nan))
        rows.insert(0, "scenario", "request")
        return labelled(view, rows, places)

    values, notes = cache.get((what_if, body.model_dump_json(), view.min_homes), compute)
    # To label and write the rows takes as long as to forecast them, and is the same for any event.
    shape = *places, *levels
    blank = ResponseRows(cache.get(("rows", shape), blank_rows), withheld, notes)
    if not listing.is_whole_json(blank):
        return view.respond(replace(blank, frame=blank.frame.assign(**values)))
    template = cache.get(shape, lambda: json_template(listing.serialise(view.run, blank), values))
    return listing.respond(view.run, blank, filled_json(template, values.values()))


@router.cached("/limits", location="_C", direction="turn_down", ts=TS, expected_kw=30, firm_kw=17)
def limits(
    key: Flexibility,
    view: Daily,
    by: By = "gsp_group",
    location: Location = None,
    confidence: Annotated[float, Query(ge=0.01, lt=1)] = 0.9,
) -> ResponseRows:
    """Return the most kW for each half hour: if the shortest event starts then, at top price."""
    places, withheld = modelled_places(view, by, location)
    rows = limit_rows(view.publication.what_if, places, confidence)
    notes = view.missing_notes(by, location) + prior_notes(view.publication.files)
    return ResponseRows(rows, withheld, notes)


@router.cached(
    "/ranges", direction="turn_down", input="price_per_kwh", low=0.1, typical=0.5, high=1
)
def ranges(key: Flexibility, view: Daily) -> ResponseRows:
    """Return the range of each term in past events, beyond which an answer is less sure."""
    trained = view.publication.what_if.fit.ranges
    rows: list[dict[str, Any]] = [
        {"direction": direction, "input": name, **vars(span), "events": past.events}
        | {"times_of_day": past.times_of_day()}
        for direction, past in trained.directions.items()
        if direction in trained.learned_directions
        for name, span in past.spans.items()
    ]
    return ResponseRows(pd.DataFrame(rows))


@router.cached("/flexibility", **QUANTILE, flexibility_kwh=13.2)
def published(key: Aggregates, view: Daily, location: Location = None) -> ResponseRows:
    """Return each GSP Group's published quantiles, for planned events and standing scenarios."""
    places, withheld = view.places("gsp_group", location)
    rows, notes = view.publication.tables["flexibility"], view.missing_notes("gsp_group", location)
    notes = notes + prior_notes(view.publication.files)
    return ResponseRows(rows[rows["gsp_group"].isin(places)], withheld, notes)


@router.cached("/scenarios", scenario="evening_turn_down", direction="turn_down", start=TS)
def scenarios(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the terms of each published scenario, or why it was refused."""
    return ResponseRows(view.publication.tables["scenarios"])


def modelled_places(
    view: PublicationView, by: Level, location: str | None
) -> tuple[list[str], list[str]]:
    """Return the places that may be shown and have a flexibility forecast, and those withheld."""
    modelled = {*view.publication.what_if.places_with_baseline, PORTFOLIO}
    shown, withheld = view.places(by, location)
    if not (places := [place for place in shown if place in modelled]):
        why = "has too few homes to show" if withheld else "has no forecast"
        raise RefusedError("location", f"{location or f'Every {by}'} {why}.")
    return places, withheld


def labelled(view: PublicationView, rows: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """Add the `location` and the model to rows that hold each place in turn under `gsp_group`."""
    groups = np.array(list(map(view.demand_totals().gsp_groups.get, places)), object)
    return rows.assign(
        location=rows["gsp_group"],
        gsp_group=groups.repeat(len(rows) // len(places)),
        model_version=view.run.flexibility_model,
    )
