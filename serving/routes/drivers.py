"""Routes that say why a published forecast is what it is."""

from typing import Annotated

from fastapi import Query, Response

from pipelines.publish.results import prior_notes
from serving.access import Aggregates, Homes, require_scope
from serving.pages import TS, ResponseRows
from serving.places import By, Location
from serving.routes.homes import Text
from serving.view import Daily, PageRouter
from studies.explain.drivers import PublishedDrivers
from training.flexibility.scenarios import STANDING_SCENARIOS

router = PageRouter(prefix="/v1", tags=["Drivers"])
PARTS = {"usual_kwh": 1.0, "calendar_kwh": 0.2, "weather_kwh": 0.1, "sun_kwh": -0.4}
Scenario = Annotated[
    str | None, Query(max_length=200, description="A published scenario. By default, the plan.")
]


@router.cached("/drivers", location="_C", ts=TS, **PARTS, baseline_kwh=0.9, event_kwh=-0.1)
def drivers(
    key: Aggregates,
    view: Daily,
    by: By = "gsp_group",
    location: Location = None,
    scenario: Scenario = None,
) -> ResponseRows:
    """Return each place's baseline as its usual pattern, the calendar, the weather and the sun.

    With `correction_kwh` and `event_kwh`, they add up to the median of demand, given the events.
    It needs the `metered` scope.
    """
    # Where one home has solar panels, the sun's part is mostly that home's.
    if not key.sees_metered:
        require_scope(key, "metered")
    totals, published = (
        view.demand_totals(),
        PublishedDrivers(view.publication.files, view.run.date),
    )
    places, withheld = totals.members_of(by, location)
    rows, notes = published.for_places(totals.cells, places, scenario)
    for note in prior_notes(view.publication.files):
        name = note.partition(": ")[0]
        if name == scenario or not (scenario or name in STANDING_SCENARIOS):
            notes.append(note)
    return ResponseRows(rows, withheld, view.missing_notes(by, location) + notes)


@router.page("/homes/drivers", unit_id="h-1", ts=TS, **PARTS, baseline_kwh=0.9)
def home_drivers(key: Homes, view: Daily, unit_id: Text) -> Response:
    """Return one unit's published forecast, split in the same way."""
    # Nothing is kept between requests, so that an erased home is not served.
    rows, notes = PublishedDrivers(view.publication.files, view.run.date).for_unit(unit_id)
    return view.respond(ResponseRows(rows, notes=notes))
