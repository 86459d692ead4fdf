"""Saved bids. Each is kept as it was shown, since the forecasts behind it move on."""

from typing import Any

from pydantic import BaseModel

from storage.serving.publications import ServingDatabase
from storage.serving.schema import plans


class Plan(BaseModel):
    """A bid for one place, with the event that would deliver it. Every value is plain JSON."""

    event: dict[str, Any]  # a row of `events`, with no status
    rows: list[dict[str, Any]]  # as `flexcast bid` prints them
    summary: dict[str, float | None]
    notes: list[str]
    question: dict[str, Any]  # what was asked, so that it can be asked again
    saw_homes: bool  # it may be for a group that is too small for other keys to see
    last_load: int = 0  # the bid knows of no event that was loaded after this one


def save_plan(serving: ServingDatabase, plan: Plan) -> None:
    """Keep a plan, in place of any earlier one for its event."""
    event_id = plan.event["event_id"]
    with serving.writer.begin() as connection:
        connection.execute(plans.delete().where(plans.c.event_id == event_id))
        connection.execute(plans.insert().values(event_id=event_id, plan=plan.model_dump()))


def delete_plan(serving: ServingDatabase, event_id: str) -> None:
    """Forget an event's plan."""
    with serving.writer.begin() as connection:
        connection.execute(plans.delete().where(plans.c.event_id == event_id))


def read_plans(serving: ServingDatabase) -> dict[str, Plan]:
    """Return every plan by its event's id."""
    return {row.event_id: Plan(**row.plan) for row in serving.rows(plans.select())}
