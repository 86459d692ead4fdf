"""How a day's events have changed since its forecast was published."""

from datetime import date

import pandas as pd

from pipelines.forecast.what_if import PORTFOLIO, RefusedError
from pipelines.publish.results import NotPublishedError
from serving.pages import ListRequest
from serving.view import open_view

TERMS = ["event_id", "start", "end", "direction"]


def plan_changes(
    listing: ListRequest, day: date, location: str | None, standing: pd.DataFrame
) -> list[str]:
    """Return notes of the place's `standing` events that its forecast lacks, and the reverse."""
    try:
        model = open_view(listing, "daily", day).publication.what_if
    except (NotPublishedError, RefusedError):
        return []
    planned = model.planned[model.planned["end"] > model.starts[0]]
    if location not in (None, PORTFOLIO):
        planned = planned[planned["gsp_group"] == location]
    dispatched = standing[standing["status"] == "dispatched"]
    then, now = ({*rows[TERMS].itertuples(index=False)} for rows in (planned, dispatched))
    changes = {
        "The published forecast still counts events that are now cancelled or changed": then - now,
        "The published forecast does not count these events": now - then,
    }
    return [
        f"{text}: {', '.join(sorted(event[0] for event in events))}."
        for text, events in changes.items()
        if events
    ]
