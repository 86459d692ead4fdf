"""Routes that follow events from plan to settlement, and correct or cancel one."""

import json
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import Query, Request, Response
from pydantic import BaseModel, ConfigDict

from pipelines.forecast.what_if import RefusedError
from pipelines.settle.revenue.events import revenue_notes
from serving.access import Aggregates, Dispatch
from serving.dispatch.book import (
    book_totals,
    event_book,
    half_hours,
    is_corrected,
    loaded_event,
    no_such_event,
    own_steps,
    visible_plans,
)
from serving.dispatch.loading import load_events
from serving.dispatch.messages import Amount, EventRows, Name
from serving.errors import ERROR_RESPONSES
from serving.pages import TS, Listing, ResponseRows
from serving.routes.events import respond_latest, visible_settlements
from serving.routes.plans import described
from serving.view import PageRouter
from storage.export import as_json
from storage.serving.actions import read_actions
from storage.settlements import SettlementStore
from studies.bids.request import Enrolment

router = PageRouter(prefix="/v1/events", tags=["Events"])
Status = Literal[
    "called", "planned", "dispatched", "provisional", "incomplete", "settled", "cancelled"
]
# An event may have a home's id, and what was done for that home needs `homes`.
EVENT_ACTIONS = ["called", "planned", "discarded", "dispatched", "corrected", "cancelled"]


class Change(BaseModel):
    """The terms of an event that change. The others stay."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    event_id: Name
    status: Literal["cancelled"] | None = None
    price_per_kwh: Amount | None = None
    revenue_per_kwh: Amount | None = None
    required_kw: Amount | None = None
    notice_hours: Amount | None = None
    enrolment: Enrolment | None = None


@router.page("/all", event_id="e-1", start=TS, status="settled", net_kwh=41.2, payment=30.15)
def every_event(key: Aggregates, listing: Listing, status: Status | None = None) -> Response:
    """Return one row for each event, with its terms and its settlement, and their `totals`.

    Energy needs the scope `metered`. Money, volumes and saved plans need `payments`.
    """
    settled = visible_settlements(key, listing, "portfolio")
    rows = event_book(listing.serving, key, settled.frame)
    chosen = rows[rows["status"] == status] if status else rows
    notes = ["Events with too few homes to show are listed without their settlements."]
    answer = ResponseRows(chosen, notes=[*settled.notes, *notes * bool(settled.withheld)])
    return respond_latest(listing, answer, totals=book_totals(rows))


@router.page("/one", event_id="e-1", gsp_group="_C", net_kwh=41.2, payment=30.15)
def one_event(key: Aggregates, listing: Listing, event_id: Annotated[Name, Query()]) -> Response:
    """Return an event's settlement by GSP Group, with the `event` as `all` has it.

    `payments` adds the `half_hours` that were bid, any saved `plan`, and the `actions` on it.
    """
    serving = listing.serving
    settled = visible_settlements(key, listing, event_id=event_id)
    is_whole = settled.frame["level"] == "portfolio"
    book = event_book(serving, key, settled.frame[is_whole])
    if (row := book[book["event_id"] == event_id]).empty:
        raise no_such_event(event_id)
    extra: dict[str, Any] = {"event": _records(row)[0]}
    notes = list(settled.notes)
    if "payments" in key.scopes:
        version = SettlementStore(serving.workspace).latest(event_id)
        version = version if version and not version.reversal and is_whole.any() else None
        notes += revenue_notes([version] if version else [])
        if version and is_corrected(serving.workspace, row, version):
            notes.append("These figures are on its earlier terms, until it is settled again.")
        # A half hour's delivery is finer than the totals that are checked for small groups.
        by_ts = half_hours(serving.workspace, row, version if "homes" in key.scopes else None)
        plan = visible_plans(serving, key).get(event_id)
        actions = read_actions(serving, event_id)
        extra |= {
            "bid_kwh": by_ts["bid_kwh"].sum() if by_ts["bid_kwh"].notna().any() else None,
            "half_hours": _records(by_ts),
            "plan": plan and described(serving, plan) | {"rows": plan.rows, "notes": plan.notes},
            "actions": _records(actions[actions["action"].isin(EVENT_ACTIONS)]),
        }
    regions = ResponseRows(settled.frame[~is_whole], settled.withheld, notes)
    return respond_latest(listing, regions, **extra)


@router.post("/change", responses=ERROR_RESPONSES)
def change(key: Dispatch, request: Request, body: Change) -> dict[str, bool]:
    """Correct some of a loaded event's terms, or cancel it. The next run settles it again."""
    workspace = request.app.state.workspace
    with workspace.lock("plans"):
        if not (event := loaded_event(workspace, body.event_id)):
            raise no_such_event(body.event_id)
        if event["status"] == "cancelled" and not body.status:
            raise RefusedError("event_id", "It has been cancelled. Plan it again.")
        has_prices = own_steps(workspace, body.event_id)["revenue_per_kwh"].notna().any()
        if has_prices and body.revenue_per_kwh not in (None, event.get("revenue_per_kwh")):
            message = (
                "Its half hours have prices of their own, in `requirements`, which would stand."
            )
            raise RefusedError("revenue_per_kwh", message)
        _, is_new = load_events(workspace, EventRows([event | body.model_dump(exclude_none=True)]))
    return {"is_new": is_new}


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return list(json.loads(as_json(rows)))
