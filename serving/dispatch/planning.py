"""Turn a question in local time into a plan, and a plan into a dispatched event."""

import json
from collections.abc import Collection
from datetime import UTC, date, datetime
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from features.calendar import DAY, HALF_HOUR, HOUR, days_between
from features.flexiscore.parameters import ClockWindow
from features.membership import PLACES
from market.products.product import Direction
from pipelines.forecast.outlook import DAYS_AHEAD
from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from pipelines.inputs.standing import standing_events
from serving.dispatch.book import loaded_event
from serving.dispatch.loading import load_events
from serving.dispatch.messages import REQUIREMENT_COLUMNS, Amount, EventRows, Name, NativeEvent
from serving.pages import FIRST_DAY, LAST_DAY, ListRequest
from serving.publication import RunInfo
from serving.routes.bids import FirmQuery, ask_bid
from storage.export import as_json, first_few
from storage.marts import Marts, current_version, last_load
from storage.products import load_product, product_names
from storage.raw import RawLake
from storage.serving.keys import Key
from storage.serving.plans import Plan
from storage.workspace import Workspace
from studies.bids.days import days_with_events, in_any_place, window_edges
from studies.bids.overlaps import find_conflicts
from studies.bids.request import Enrolment
from studies.bids.summary import bid_summary
from training.flexibility.ranges import EventRequest


class PlanQuery(BaseModel):
    """A bid for one place, in the terms of `flexcast bid`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    day: Annotated[date, Field(alias="date", ge=FIRST_DAY, le=LAST_DAY)]
    window: str = Field(max_length=20, description="In local time, such as `17:00-19:00`.")
    direction: Direction = "turn_down"
    location: Name = PORTFOLIO
    event_id: Name | None = Field(None, description="The called event that the bid takes up.")
    product: Name | None = None
    required_kw: Amount | None = Field(None, gt=0, description="No half hour bids more.")
    revenue_per_kwh: Amount | None = None
    price_per_kwh: Amount | None = None
    notice_hours: Amount | None = None
    enrolment: Enrolment | None = None
    confidence: float = Field(0.9, ge=0.01, lt=1)
    best: bool = False


def make_plan(key: Key, listing: ListRequest, asked: PlanQuery) -> tuple[Plan, RunInfo]:
    """Return the bid with the event that would deliver it, and the run that it rests on."""
    workspace = listing.serving.workspace
    try:
        start, end = window_edges(workspace.calendar, asked.day, ClockWindow.parse(asked.window))
    except ValueError as error:
        raise RefusedError("window", f"{error}.") from None
    if end <= start:
        raise RefusedError("window", "That time is skipped when the clocks go forward.")
    terms = asked.model_dump(exclude={"day", "window"})
    terms |= {"start": start, "duration_hours": (end - start) / HOUR}
    # A bid has money only with a product, but the event keeps the operator's price either way.
    terms["revenue_per_kwh"] = asked.revenue_per_kwh if asked.product else None
    loaded = last_load(workspace)
    view, bid = ask_bid(key, listing, FirmQuery(**terms))
    enrolment: Enrolment = "opt_in" if bid.event.is_opt_in else "opt_out"
    if asked.enrolment not in (None, enrolment):
        message = f"An event that is loaded for this time makes it {enrolment.replace('_', '-')}."
        raise RefusedError("enrolment", message, enrolment)
    rows = bid.frame.assign(run_id=view.run.run_id, model_version=view.run.flexibility_model)
    summary = bid_summary(rows)
    event = NativeEvent(
        event_id=asked.event_id,
        start=start,
        end=end,
        direction=asked.direction,
        price_per_kwh=summary["price_per_kwh"],
        revenue_per_kwh=summary["revenue_per_kwh"] or asked.revenue_per_kwh,
        notice_hours=bid.event.notice_hours,
        location=None if asked.location == PORTFOLIO else asked.location,
        required_kw=summary["min_kw"] if summary["min_kw"] == summary["max_kw"] else None,
        enrolment=enrolment,
        product=bid.product,
    ).row()
    del event["status"], event["service"]
    plan = Plan(
        event=event | {"start": f"{start:%FT%TZ}", "end": f"{end:%FT%TZ}"},
        rows=json.loads(as_json(rows)),
        summary=summary,
        notes=list(bid.notes),
        question=asked.model_dump(mode="json", by_alias=True, exclude_none=True),
        saw_homes="homes" in key.scopes,
        last_load=loaded,
    )
    return plan, view.run


def shortfall(plan: Plan) -> str | None:
    """Return why the bid is for nothing, or how far it is under what was required, or None."""
    asked, least_kw = plan.question, plan.summary["min_kw"] or 0
    if not plan.summary["bid_kwh"]:
        causes = [n for n in plan.notes if " bids nothing: " in n or " no bid under " in n]
        otherwise = (
            "No volume within what is required keeps to the product's rules."
            if asked.get("product")
            else f"No volume is {asked['confidence']:.0%} sure. Try a lower confidence, a higher "
            "reward or more homes."
        )
        return f"The bid is for nothing. {' '.join(causes) or otherwise}"
    if least_kw < asked.get("required_kw", 0):
        return f"The bid falls to {least_kw:,.1f} kW, under the {asked['required_kw']:,g} required."
    return None


def obstacle(workspace: Workspace, plan: Plan) -> str | None:
    """Return why the plan cannot be dispatched, or None if it can."""
    event, requirement = plan.event, plan.question.get("event_id")
    status = loaded_event(workspace, event["event_id"]).get("status")
    if status == "dispatched":
        return f"{event['event_id']} is dispatched already. Correct or cancel it on its own page."
    if requirement and status != "called":
        return f"The requirement {requirement} is cancelled."
    if others := _unforeseen(workspace, plan):
        return (
            f"Some of its homes are dispatched in {first_few(others)}, which this bid does not "
            "allow for. Plan it again, for another time, place or product if they overlap."
        )
    if event["price_per_kwh"] is None:
        return "Give the reward to customers."
    if event["product"] and event["revenue_per_kwh"] is None:
        return "Give the operator's price, or the event would be settled with no revenue."
    if event["product"] and not plan.summary["bid_kwh"]:
        return "A bid for nothing cannot be saved or dispatched."
    return workspace.settings.price_error("revenue_per_kwh", event["revenue_per_kwh"])


def cautions(plan: Plan) -> list[str]:
    """Return what someone who is about to dispatch the plan should know."""
    has_begun = pd.Timestamp(plan.event["start"]) < datetime.now(UTC)
    return [
        "Its start has passed. Dispatch it only to record an event that took place."
    ] * has_begun


def dispatch_plan(workspace: Workspace, plan: Plan) -> None:
    """Load the plan's event, with each half hour's bid as the volume that was accepted."""
    service = loaded_event(workspace, plan.event["event_id"]).get("service", "response")
    event = NativeEvent(**plan.event, service=service).row()
    steps = pd.DataFrame(plan.rows).rename(columns={"firm_kw": "kw"})
    steps = steps.assign(event_id=event["event_id"], ts=pd.to_datetime(steps["ts"]))
    load_events(workspace, EventRows([event], steps[REQUIREMENT_COLUMNS], unsaid=()))


def question_of(workspace: Workspace, event: dict[Any, Any]) -> dict[str, Any]:
    """Return a called event's terms as those of a `PlanQuery`."""
    start, end = (event[edge].tz_convert(workspace.settings.timezone) for edge in ("start", "end"))
    terms = {name: event[name] for name in PlanQuery.model_fields if name in event}
    return terms | {"date": f"{start:%F}", "window": f"{start:%R}-{end:%R}"}


def usual_question(
    workspace: Workspace, published: date, places: Collection[str], *, with_product: bool
) -> dict[str, Any]:
    """Return a turn-down on the first day with no event, like the latest one that had a product."""
    events = standing_events(RawLake(workspace), workspace.calendar)
    free = {*days_between(published, published + DAYS_AHEAD * DAY)} - days_with_events(events)
    sold = events.fillna({"location": PORTFOLIO}).query("direction == 'turn_down'")
    sold = sold[sold["product"].isin(product_names(workspace.home)) & sold["location"].isin(places)]
    latest = dict(sold[["product", "location"]].iloc[-1]) if with_product and len(sold) else {}
    return {"date": str(min(free, default=published)), "window": "17:00-19:00", **latest}


def _unforeseen(workspace: Workspace, plan: Plan) -> list[str]:
    """Return the dispatched events in the plan's place that its bid does not allow for.

    They are any at its time that it took for its own, and those that came later and are on its
    days or of a product that bars it.
    """
    event, calendar = plan.event, workspace.calendar
    start, end = (pd.Timestamp(event[edge]) for edge in ("start", "end"))
    others = standing_events(RawLake(workspace), calendar).query("status == 'dispatched'")
    is_near = (others["last_date"] >= calendar.day_of(start)) & (
        others["first_date"] <= calendar.day_of(end - HALF_HOUR)
    )
    is_own = (others["start_ts"] < end) & (others["end_ts"] > start)
    if event["product"]:
        is_own &= others["direction"] == event["direction"]
        is_own &= others["product"].fillna(event["product"]) == event["product"]
    is_own &= "event_id" not in plan.question
    is_later = others["load_id"] > plan.last_load
    ours = load_product(workspace.home, event["product"]) if event["product"] else None
    window = EventRequest(event["direction"], start, end)
    found = find_conflicts(workspace.home, window, ours, others[is_later])
    is_near |= others["event_id"].isin([other.event_id for _, other, _, held in found if held])
    others = others[is_own | (is_near & is_later)]
    if others.empty or not current_version(workspace):
        return []
    units = Marts.open(workspace).table("units")[[*PLACES]].drop_duplicates()
    here = units[in_any_place(units, [event["location"]])]
    return [
        name
        for name, at in others[["event_id", "location"]].to_numpy()
        if in_any_place(here, [at]).any()
    ]
