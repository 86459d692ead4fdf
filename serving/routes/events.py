"""Routes that take dispatched events, and give their settlements."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
from fastapi import Body, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from features.arrays import Bools, Floats
from features.calendar import DAY
from features.disclosure import releasable
from features.membership import PLACES, is_among
from market.products.product import PLAIN
from market.settlement.totals import INCOMPLETE, MONEY
from pipelines.forecast.what_if import PORTFOLIO
from pipelines.publish.results import NotPublishedError
from pipelines.settle.results import unit_rows
from pipelines.settle.totals import settlement_totals
from serving.access import Aggregates, Dispatch, Homes
from serving.dispatch.loading import load_events
from serving.dispatch.messages import NativeEvent
from serving.dispatch.openadr import OpenAdrEvent, OpenAdrNotification
from serving.errors import ERROR_RESPONSES, ApiError
from serving.metered import open_columns
from serving.pages import TS, Listing, ListRequest, ResponseRows
from serving.places import By, Location
from serving.plan_changes import plan_changes
from serving.view import PageRouter, open_view
from storage.marts import Marts
from storage.raw import RawLake
from storage.serving.keys import Key
from storage.settlements import SettlementStore

router = PageRouter(prefix="/v1", tags=["Events"])
MONEY_COLUMNS = [*MONEY, "payment_change", "revenue_change"]
UNMEASURED = ["provisional_units", "units_without_baseline", "units_missing_data", "idle_homes"]
EVENT_COLUMNS = ["event_id", "start", "end", "direction", "location", "product", "status"]
TERMS = {"start": TS, "duration_hours": 1, "direction": "turn_down", "price_per_kwh": 0.5}
OPENADR_EVENT = {
    "programID": "dfs",
    "eventName": "e-1",
    "intervalPeriod": {"start": TS, "duration": "PT1H"},
    "intervals": [{"id": 0, "payloads": [{"type": "DISPATCH_SETPOINT_RELATIVE", "values": [-50]}]}],
}
EXAMPLES: dict[str, Any] = {
    "ours": {"value": {"event_id": "e-1", **TERMS}},
    "OpenADR 3": {"value": OPENADR_EVENT},
}


class Accepted(BaseModel):
    """The ids of the events that were sent, and whether anything about them was new."""

    event_ids: list[str]
    is_new: bool


@router.post("/events", responses={201: {"model": Accepted}, **ERROR_RESPONSES})
def dispatch(
    key: Dispatch,
    request: Request,
    response: Response,
    body: Annotated[dict[str, Any], Body(openapi_examples=EXAMPLES)],
) -> Accepted:
    """Load an event for the next forecast and settlement. Sending it again changes nothing.

    The same id with other terms corrects it, and `"status": "cancelled"` withdraws it.
    """
    kind: type[NativeEvent | OpenAdrEvent | OpenAdrNotification] = NativeEvent
    if "operation" in body:
        kind = OpenAdrNotification
    elif {"programID", "intervals", "intervalPeriod"} & body.keys():
        kind = OpenAdrEvent
    try:
        message = kind.model_validate(body)
    except ValidationError as error:
        faults = [fault | {"loc": ("body", *fault["loc"])} for fault in error.errors()]
        raise RequestValidationError(faults) from None
    workspace = request.app.state.workspace
    event_ids, is_new = load_events(workspace, message.rows(workspace.settings))
    response.status_code = 201 if is_new else 200
    return Accepted(event_ids=event_ids, is_new=is_new)


@router.page("/events", event_id="e-1", start=TS, direction="turn_down", location="_C")
def events(
    key: Aggregates, listing: Listing, by: By = "gsp_group", location: Location = None
) -> Response:
    """Return the events that stand on a delivery day, whether or not it is published."""
    view = open_view(listing, "daily", None)
    workspace, day = view.publication.workspace, listing.day or view.run.date
    rows = RawLake(workspace).latest("events").fillna({"status": "dispatched"})
    first, last = workspace.calendar.at(day), workspace.calendar.at(day + DAY)
    rows = rows[(rows["status"] != "cancelled") & (rows["end"] > first) & (rows["start"] < last)]
    if location not in (None, PORTFOLIO):
        cells = view.publication.tables["places"][[*PLACES]]
        names = cells[cells.eq(location).any(axis="columns")].to_numpy().ravel()
        rows = rows[rows["location"].isna() | rows["location"].isin(names)]
    notes = plan_changes(listing, day, location, rows)
    return view.respond(ResponseRows(rows.sort_values("start")[EVENT_COLUMNS], notes=notes))


@router.page("/settlements", event_id="e-1", gsp_group="_C", net_kwh=41.2, floored_kwh=60.3)
def settlements(
    key: Aggregates, listing: Listing, level: Literal["portfolio", "region"] | None = None
) -> Response:
    """Return each event's latest settlement, by GSP Group and for `all`, or at one `level`.

    `date` keeps only earlier events. Energy needs the `metered` scope, and money `payments`.
    """
    return respond_latest(listing, visible_settlements(key, listing, level))


def visible_settlements(
    key: Key, listing: ListRequest, level: str | None = None, event_id: str | None = None
) -> ResponseRows:
    """Return the rows and columns of `settlement_totals` that the key may see."""
    rows = settlement_totals(listing.serving, listing.day, event_id)
    rows = rows.sort_values(["start", "event_id", "level"], ignore_index=True)
    homes, min_homes = rows["homes"], key.min_homes(listing.serving.workspace.settings)
    if key.sees_metered or "payments" in key.scopes:
        # A home that adds nothing to a figure hides no other in it.
        homes = (homes - rows.filter(UNMEASURED).sum(axis=1)).clip(lower=0)
    is_shown, shows_use = np.zeros((2, len(rows)), bool)
    for at in rows.groupby("event_id").indices.values():
        is_shown[at] = _releasable(homes.to_numpy(float)[at], min_homes)
        # The baseline, less the readings and the net delivery, is what other events pay for.
        shared_homes = rows["shared_homes"].to_numpy(float)[at]
        if not np.isnan(shared_homes).any():
            shows_use[at] = (shared_homes == 0) | _releasable(shared_homes, min_homes)
    rows.loc[~shows_use, ["baseline_kwh", "metered_kwh"]] = np.nan
    is_asked = (rows["level"] == level) | (level is None)
    withheld, notes = sorted(set(rows["gsp_group"][is_asked & ~is_shown])), []
    if key.sees_metered and (is_shown & ~shows_use).any():
        notes.append("A baseline and readings that would give a few shared homes away are blank.")
    if "payments" in key.scopes:
        is_unknown = rows["revenue"].isna() & (rows["product"] != PLAIN)
        rows.loc[is_unknown & (rows["status"] == "settled"), "status"] = INCOMPLETE
    shown = ResponseRows(_hide_money(rows[is_asked & is_shown], key), withheld, notes)
    return open_columns(key, "settlements", shown, also=MONEY_COLUMNS)


@router.page("/homes/settlements", event_id="e-1", unit_id="h-1", net_kwh=0.4, status="settled")
def home_settlements(
    key: Homes, listing: Listing, event_id: Annotated[str, Query(max_length=200)]
) -> Response:
    """Return each unit's delivery in the latest settlement of one event.

    `is_control` marks a home that is now a control, and so is called to no further event.
    """
    workspace = listing.serving.workspace
    if (version := SettlementStore(workspace).latest(event_id)) is None:
        raise ApiError(404, "not_found", f"No event {event_id!r} is settled.", "event_id")
    rows = unit_rows(workspace, version)
    controls = Marts.open(workspace).table("units", ds.field("is_control"))["unit_id"]
    rows = rows.assign(is_control=is_among(rows["unit_id"], controls))
    return respond_latest(listing, ResponseRows(_hide_money(rows, key)))


def _releasable(homes: Floats, min_homes: int) -> Bools:
    """Return which of an event's rows may be shown. The portfolio's is first."""
    groups = np.eye(len(homes) - 1, dtype=bool)
    return releasable(np.vstack([groups.any(axis=0), groups]), homes[1:], min_homes)


def respond_latest(listing: ListRequest, rows: ResponseRows, **extra: Any) -> Response:
    """Return a page of rows that no run published, beside the latest run if there is one."""
    try:
        _, run = listing.request.app.state.publications.find()
    except NotPublishedError:
        run = None  # events can be settled before anything is published
    return listing.respond(run, rows, **extra)


def _hide_money(rows: pd.DataFrame, key: Key) -> pd.DataFrame:
    return rows if "payments" in key.scopes else rows.drop(columns=MONEY_COLUMNS, errors="ignore")
