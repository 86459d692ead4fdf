"""Routes of the planner: try a bid, save it, and dispatch it."""

from typing import Annotated, Any

import pandas as pd
from fastapi import Query, Request, Response
from pydantic import BaseModel, Field

from features.calendar import DAY
from pipelines.forecast.outlook import DAYS_AHEAD
from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from serving.access import Dispatch, Flexibility, require_scope
from serving.dispatch.book import COMMERCIAL_TERMS, loaded_event, loaded_events, visible_plans
from serving.dispatch.messages import Name
from serving.dispatch.planning import (
    PlanQuery,
    cautions,
    dispatch_plan,
    make_plan,
    obstacle,
    question_of,
    shortfall,
    usual_question,
)
from serving.errors import ERROR_RESPONSES, ApiError
from serving.pages import TS, Listing, ResponseRows
from serving.places import Level
from serving.view import Daily, PageRouter
from storage.fingerprints import fingerprint
from storage.products import load_product, product_names
from storage.serving.actions import record_action
from storage.serving.keys import Key
from storage.serving.plans import Plan, delete_plan, save_plan
from storage.serving.publications import ServingDatabase

router = PageRouter(prefix="/v1/plans", tags=["Plans"])
LEVELS: list[Level] = ["gsp_group", "zone", "gsp"]
BID_ROW = {"location": "_C", "ts": TS, "firm_kw": 120, "expected_margin": 4.2}


class ShownPlan(BaseModel):
    """The `seen` that came with a plan. Nothing is done if the plan has changed since."""

    seen: str = Field(max_length=64)


class PlanToSave(ShownPlan):
    """A plan to save, and perhaps to dispatch at once."""

    question: PlanQuery
    dispatch: bool = False


class SavedPlanId(ShownPlan):
    """A plan that was saved."""

    event_id: Name


@router.page("/choices", location="_C", level="gsp_group")
def choices(key: Flexibility, view: Daily) -> Response:
    """Return the places that may bid, with the `days`, `products` and operators' `requirements`.

    `usual` is a question to start from: the first evening with no event, and the latest product.
    """
    workspace, modelled = view.publication.workspace, view.publication.what_if.places_with_baseline
    places = {PORTFOLIO: PORTFOLIO}
    for level in LEVELS:
        shown, _ = view.places(level, None)
        places |= {at: level for at in shown if at in modelled and at not in places}
    first = min(view.listing.serving.published())
    names = product_names(workspace.home)
    called = loaded_events(workspace).query("status == 'called'").sort_values("start")
    is_near = called["end"] > workspace.calendar.at(view.run.date - DAY)
    called = called[is_near & (called["end"] - called["start"] < DAY)]  # a window is under a day
    called = called if "payments" in key.scopes else called.drop(columns=COMMERCIAL_TERMS)
    return view.respond(
        ResponseRows(pd.DataFrame(places.items(), columns=["location", "level"])),
        days={"first": str(first), "last": str(view.run.date + DAYS_AHEAD * DAY)},
        products={name: load_product(workspace.home, name).title for name in names},
        usual=usual_question(workspace, view.run.date, places, with_product=key.sees_metered),
        requirements=[
            question_of(workspace, row.dropna().to_dict()) for _, row in called.iterrows()
        ],
    )


@router.page("/preview", "POST", **BID_ROW)
def preview(key: Flexibility, listing: Listing, body: PlanQuery) -> Response:
    """Return the rows of `flexcast bid` for one place, and the `plan` that they make.

    It needs the same scopes as `firm`, and stores nothing.
    """
    plan, run = make_plan(key, listing, body)
    rows = ResponseRows(pd.DataFrame(plan.rows), notes=plan.notes)
    return listing.respond(run, rows, plan=described(listing.serving, plan))


@router.post("", responses=ERROR_RESPONSES)
def save(key: Dispatch, listing: Listing, body: PlanToSave) -> dict[str, str]:
    """Keep the plan that `preview` gave. It needs `flexibility`, `metered` and `payments` too."""
    for scope in ["flexibility", "payments"] + ["metered"] * (not key.sees_metered):
        require_scope(key, scope)
    plan, _ = make_plan(key, listing, body.question)
    workspace, event_id = listing.serving.workspace, plan.event["event_id"]
    with workspace.lock("plans"):
        _check(listing.serving, plan, body.seen)
        save_plan(listing.serving, plan)
        record_action(workspace, "planned", event_id)
        if body.dispatch:
            dispatch_plan(workspace, plan)
    return {"event_id": event_id}


@router.post("/dispatch", responses=ERROR_RESPONSES)
def dispatch(key: Dispatch, request: Request, body: SavedPlanId) -> dict[str, str]:
    """Dispatch a saved plan, with its product, its prices and each half hour's bid."""
    serving = request.app.state.serving
    with serving.workspace.lock("plans"):
        plan = _saved(serving, key, body.event_id)
        _check(serving, plan, body.seen)
        dispatch_plan(serving.workspace, plan)
    return {"event_id": body.event_id}


@router.post("/discard", responses=ERROR_RESPONSES)
def discard(key: Dispatch, request: Request, body: SavedPlanId) -> dict[str, str]:
    """Forget a saved plan that has not been dispatched."""
    serving = request.app.state.serving
    with serving.workspace.lock("plans"):
        _check_seen(_saved(serving, key, body.event_id), body.seen)
        if loaded_event(serving.workspace, body.event_id).get("status") == "dispatched":
            raise RefusedError("event_id", "It has been dispatched, so its bid is kept.")
        delete_plan(serving, body.event_id)
    record_action(serving.workspace, "discarded", body.event_id)
    return {"event_id": body.event_id}


@router.page("/bid", **BID_ROW)
def saved_bid(key: Flexibility, listing: Listing, event_id: Annotated[Name, Query()]) -> Response:
    """Return a saved plan's rows, as `flexcast bid` gave them when it was saved."""
    plan = _saved(listing.serving, key, event_id)
    return listing.respond(None, ResponseRows(pd.DataFrame(plan.rows), notes=plan.notes))


def described(serving: ServingDatabase, plan: Plan) -> dict[str, Any]:
    """Return the plan without its rows, and with what stands between it and a dispatch."""
    return plan.model_dump(include={"event", "summary", "question"}) | {
        "shortfall": shortfall(plan),
        "seen": _seen(plan),
        "obstacle": obstacle(serving.workspace, plan),
        "cautions": cautions(plan),
    }


def _saved(serving: ServingDatabase, key: Key, event_id: str) -> Plan:
    if (plan := visible_plans(serving, key).get(event_id)) is None:
        message = f"No plan that this key may see is saved for {event_id!r}."
        raise ApiError(404, "not_found", message, "event_id")
    return plan


def _seen(plan: Plan) -> str:
    return fingerprint([plan.event, plan.rows])


def _check_seen(plan: Plan, seen: str) -> None:
    if seen != _seen(plan):
        message = "The bid has changed since it was shown. Reload the page, and look at it again."
        raise ApiError(409, "changed", message, "seen")


def _check(serving: ServingDatabase, plan: Plan, seen: str) -> None:
    if why := obstacle(serving.workspace, plan):
        raise RefusedError("event_id", why)
    _check_seen(plan, seen)
