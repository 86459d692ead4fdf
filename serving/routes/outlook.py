"""Routes for the bands about demand, from the next hour to a week ahead."""

from contextlib import nullcontext
from typing import Annotated, Any

import numpy as np
import pandas as pd
from fastapi import Query, Response

from pipelines.forecast.outlook import load_demand_outlook
from serving.access import Aggregates, require_scope
from serving.pages import TS, ResponseRows
from serving.places import By, Location
from serving.routes.flexibility import labelled, modelled_places
from serving.view import Daily, PageRouter
from studies.bids.days import BidDay
from studies.outlook import outlook_rows
from training.demand.outlook import BAND_LEVELS

router = PageRouter(prefix="/v1", tags=["Totals"])
Window = Annotated[
    str | None, Query(max_length=20, description="Local hours to total, such as `17:00-19:00`.")
]
Live = Annotated[bool, Query(description="Follow the readings loaded since the publication.")]


@router.page(
    "/outlook", location="_C", ts=TS, horizon_hours=29, kwh=131.2, low_kwh=109.5, high_kwh=152.9
)
def outlook(
    key: Aggregates,
    view: Daily,
    by: By = "gsp_group",
    location: Location = None,
    window: Window = None,
    live: Live = False,
) -> Response:
    """Return demand with no event and its 90% band, for the published day and seven more.

    It needs the `metered` scope, since later days are means of the readings.
    """
    if not key.sees_metered:
        require_scope(key, "metered")
    places, withheld = modelled_places(view, by, location)
    published = view.publication

    def compute() -> ResponseRows:
        day = BidDay(view.run.date, published.files, published.what_if)
        with published.what_if_lock if window or live else nullcontext():
            rows, notes = outlook_rows(day, places, window, view.min_homes if live else None)
        return ResponseRows(rows, withheld, view.missing_notes(by, location) + notes)

    if live:  # any load may change the answer
        return view.respond(compute())
    return view.respond_cached((outlook, by, location, window), compute, is_what_if=bool(window))


@router.cached("/band", gsp_group="_C", ts=TS, quantile=0.05, kwh=109.5)
def band(
    key: Aggregates, view: Daily, by: By = "gsp_group", location: Location = None
) -> ResponseRows:
    """Return quantiles of demand on the published day with no event, in kWh."""
    places, withheld = modelled_places(view, by, location)
    model = view.publication.what_if
    if demand := load_demand_outlook(view.publication.files):
        keys: list[Any] = [places, model.starts, BAND_LEVELS]
        index = pd.MultiIndex.from_product(keys, names=["gsp_group", "ts", "quantile"])
        kwh = [demand.total(model.members(place), 0).quantiles_kwh() for place in places]
        rows = index.to_frame(index=False).assign(kwh=np.ravel(kwh))
        version = view.run.demand_model
    else:  # a run that kept no outlook
        no_event = model.forecast_events(model.planned[:0])
        rows = model.quantiles(no_event, "turn_up", places, BAND_LEVELS).drop(
            columns="flexibility_kwh"
        )
        version = view.run.flexibility_model
    rows = labelled(view, rows, places).assign(model_version=version)
    return ResponseRows(rows, withheld, view.missing_notes(by, location))
