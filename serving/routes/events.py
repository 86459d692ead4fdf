"""Dispatch, and what was delivered."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from features.disclosure import releasable
from market.settlement.totals import MONEY
from pipelines.publish.results import NotPublishedError
from pipelines.settle.results import unit_rows
from pipelines.settle.totals import settlement_totals
from serving.access import Aggregates, Dispatch, Homes
from serving.answers import Listing, ListRequest, ResponseRows, documented
from serving.dispatch.accepting import OverlapError, accept
from serving.dispatch.forms import NativeEvent, OpenAdrEvent
from serving.errors import ApiError, ErrorBody, ErrorDetail
from serving.metered import for_key
from serving.publication import ServedPublication
from storage.serving.keys import Key
from storage.settlements import SettlementStore

router = APIRouter(prefix="/v1", tags=["Events"])
TS = "2025-01-14T17:00:00Z"
PAID = [*MONEY, "payment_change", "revenue_change"]
UNMEASURED = ["provisional_units", "units_without_baseline", "units_missing_data"]
EXAMPLES: dict[str, Any] = {
    "ours": {
        "value": {
            "event_id": "e-1",
            "start": TS,
            "duration_hours": 1,
            "direction": "turn_down",
            "price_per_kwh": 0.5,
        }
    },
    "OpenADR 3": {
        "value": {
            "programID": "dfs",
            "eventName": "e-1",
            "intervalPeriod": {"start": TS, "duration": "PT1H"},
            "intervals": [
                {"id": 0, "payloads": [{"type": "DISPATCH_SETPOINT_RELATIVE", "values": [-50]}]}
            ],
        }
    },
}


class Accepted(BaseModel):
    event_ids: list[str]
    is_new: bool


@router.post("/events", responses={201: {"model": Accepted}, "4XX": {"model": ErrorBody}})
def dispatch(
    key: Dispatch,
    request: Request,
    response: Response,
    body: Annotated[dict[str, Any], Body(openapi_examples=EXAMPLES)],
) -> Accepted:
    """Take an event, for the next forecast and settlement. Sending it again changes nothing.

    The same id with other terms corrects it, and `"status": "cancelled"` withdraws it.
    """
    try:
        form = (OpenAdrEvent if "intervals" in body else NativeEvent).model_validate(body)
    except ValidationError as error:
        faults = [fault | {"loc": ("body", *fault["loc"])} for fault in error.errors()]
        raise RequestValidationError(faults) from None
    events, requirements = form.rows()
    try:
        is_new = accept(request.app.state.workspace, events, requirements)
    except OverlapError as error:
        raise ApiError(409, ErrorDetail(code="clash", message=str(error), field="start")) from None
    response.status_code = 201 if is_new else 200
    return Accepted(event_ids=events["event_id"].tolist(), is_new=is_new)


@router.get(
    "/settlements", **documented(event_id="e-1", gsp_group="_C", net_kwh=41.2, floored_kwh=60.3)
)
def settlements(key: Aggregates, asked: Listing) -> Response:
    """The latest version of each event by GSP Group, and for `all`. `date` leaves out later ones.

    Energy needs the `metered` scope, and money the `payments` scope.
    """
    serving = asked.request.app.state.serving
    least = 0 if "homes" in key.scopes else serving.workspace.settings.min_group_size
    return asked.answer(_latest(asked), _shown(settlement_totals(serving, asked.day), key, least))


@router.get(
    "/homes/settlements", **documented(event_id="e-1", unit_id="h-1", net_kwh=0.4, status="settled")
)
def home_settlements(
    key: Homes, asked: Listing, event_id: Annotated[str, Query(max_length=200)]
) -> Response:
    """Each unit of one event, in its latest version."""
    workspace = asked.request.app.state.workspace
    if (version := SettlementStore(workspace).latest(event_id)) is None:
        message = f"No event {event_id!r} is settled."
        raise ApiError(404, ErrorDetail(code="not_found", message=message, field="event_id"))
    return asked.answer(_latest(asked), ResponseRows(_priced(unit_rows(workspace, version), key)))


def _latest(asked: ListRequest) -> ServedPublication | None:
    """Events can be settled before anything is published."""
    try:
        found: ServedPublication = asked.request.app.state.publications.find("daily", None)
    except NotPublishedError:
        return None
    return found


def _shown(totals: pd.DataFrame, key: Key, least: int) -> ResponseRows:
    rows = totals.sort_values(["start", "event_id", "level"], ignore_index=True)
    homes = rows["homes"]
    if key.sees_metered or "payments" in key.scopes:
        # A home that adds nothing to a figure hides no other in it.
        homes = (homes - rows.filter(UNMEASURED).sum(axis=1)).clip(lower=0)
    is_shown = np.zeros(len(rows), bool)
    for at in rows.groupby("event_id").indices.values():
        in_groups = homes.to_numpy(float)[at[1:]]  # the portfolio's row is first
        sums = np.vstack([np.ones(len(in_groups), bool), np.eye(len(in_groups), dtype=bool)])
        is_shown[at] = releasable(sums, in_groups, least)
    shown = ResponseRows(_priced(rows[is_shown], key), sorted(set(rows["gsp_group"][~is_shown])))
    return for_key(key, "settlements", shown, also=PAID)


def _priced(rows: pd.DataFrame, key: Key) -> pd.DataFrame:
    return rows if "payments" in key.scopes else rows.drop(columns=PAID, errors="ignore")
