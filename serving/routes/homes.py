"""Routes for single homes, scores and substations."""

from contextlib import suppress
from io import BytesIO
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from pipelines.publish.results import NotPublishedError, lake_rows
from pipelines.settle.payments.unsettled import unsettled_notes
from serving.access import Aggregates, Homes, Payments
from serving.errors import ERROR_RESPONSES, ApiError
from serving.pages import TS, Day, Listing, ResponseRows
from serving.routes.payments import Current
from serving.view import Daily, PageRouter, Scores, Substations, open_view
from studies.explain.explanation import explain_baseline
from studies.homes import home_rows, nearest_homes, score_spread
from studies.quality_report.findings import quality_report
from studies.quality_report.page import coverage_picture
from studies.statement.statement import build_statement
from studies.statement.wording import as_html, as_json, day_in_words

router = PageRouter(prefix="/v1", tags=["Homes and substations"])
Text = Annotated[str, Query(max_length=200)]


@router.page("/homes", unit_id="h-1", customer_id="c-1", is_control=False, flexiscore=0.42)
def homes(key: Homes, listing: Listing, window: Text = "", near: Text = "") -> Response:
    """Return every unit, or the few whose ids are most like `near`.

    Each has its FlexiScore in a `window`, which by default is the first of the `windows`.
    `spread` counts the scores in steps of 0.05.
    """
    scores, run, windows = None, None, []
    with suppress(NotPublishedError):
        view = open_view(listing, "score", None)
        scores, run = lake_rows(view.publication.files, "home_scores"), view.run
        windows = sorted(scores["window"].unique())
        if window and window not in windows:
            raise ApiError(
                422, "invalid", "No such window is scored.", "window", ", ".join(windows)
            )
        scores = scores[scores["window"] == (window or min(windows, default=""))]
    rows = home_rows(listing.serving.workspace, scores)
    spread = score_spread(rows) if windows else []
    rows = nearest_homes(rows, near) if near else rows
    return listing.respond(run, ResponseRows(rows), windows=windows, spread=spread)


@router.get("/homes/statement", responses={200: {"content": {"text/html": {}}}, **ERROR_RESPONSES})
def statement(
    key: Payments,
    request: Request,
    workspace: Current,
    unit_id: Text = "",
    customer_id: Text = "",
    form: Annotated[Literal["json", "html"], Query(alias="format")] = "json",
) -> Response:
    """Return the statement of a customer, or of a unit's latest, in the customer's own words."""
    if not (unit_id or customer_id):
        raise ApiError(422, "invalid", "Name a unit or a customer.", "unit_id")
    roster = request.app.state.prepared.portfolio(workspace)
    found = build_statement(workspace, unit_id or None, customer_id or None, roster)
    if form == "html":
        return HTMLResponse(as_html(found))
    unsettled = unsettled_notes(found.due, request.app.state.serving)
    return JSONResponse(as_json(found) | {"unsettled": unsettled})


@router.page("/homes/baseline", unit_id="h-1", ts=TS, baseline_kwh=0.41)
def baseline(
    key: Homes, listing: Listing, workspace: Current, unit_id: Text, method: Text = ""
) -> Response:
    """Return one unit's settlement baseline, with its terms, and the `days` used and left out."""
    view = open_view(listing, "daily", None)
    if not workspace.lake.joinpath("marts").exists():
        raise ApiError(422, "invalid", "This workspace holds no meters of its own.", "unit_id")
    portfolio = listing.request.app.state.prepared.portfolio(workspace)
    found = explain_baseline(portfolio, unit_id, listing.day or view.run.date, method or None)
    rows = ResponseRows(found.half_hours, notes=found.notes)
    words = day_in_words(workspace, found)
    return view.respond(rows, days=found.as_json()["days"], method=found.method, in_words=words)


@router.page("/homes/scores", unit_id="h-1", flexiscore=0.42, rank=1, window="16:00-19:00")
def home_scores(key: Homes, view: Scores, window: Text = "") -> Response:
    """Return every home's FlexiScore, the highest first, in one `window` or in all."""
    rows = lake_rows(view.publication.files, "home_scores")
    return view.respond(ResponseRows(rows[rows["window"] == window] if window else rows))


@router.page("/homes/suspended", unit_id="h-1", reason="no reading for 4 days")
def suspended(key: Homes, view: Daily) -> Response:
    """Return the meters that the run left out, each with the reason."""
    rows = lake_rows(view.publication.files, "suspended")
    return view.respond(ResponseRows(rows, notes=view.publication.record["notes"]))


@router.get("/homes/coverage", responses={200: {"content": {"image/png": {}}}, **ERROR_RESPONSES})
def coverage(key: Homes, request: Request, day: Day = None) -> Response:
    """Return a picture of how complete each meter's readings were in recent weeks."""
    publication, run = request.app.state.publications.find("daily", day)
    report, png = quality_report(publication.workspace, run.date), BytesIO()
    if report.coverage.by_unit.empty:
        raise ApiError(422, "invalid", "There are no readings to draw.", "date")
    coverage_picture(report.coverage, is_simulated=report.is_simulated).savefig(png, dpi=130)
    return Response(png.getvalue(), media_type="image/png")


@router.cached("/scores", gsp_group="_C", window="16:00-19:00", homes=412, mean_flexiscore=0.08)
def scores(key: Aggregates, view: Scores) -> ResponseRows:
    """Return FlexiScores by GSP Group. They need the `metered` scope and a large enough group."""
    return view.open_table("flexiscores")


@router.cached("/substations", substation_id="s-1", rating_kw=200, peak_kw=164, headroom_kw=36)
def substations(key: Aggregates, view: Substations) -> ResponseRows:
    """Return each substation's peak and headroom, from its monitor or its buddied homes.

    They need the `metered` scope.
    """
    return view.open_table("substation_headroom")


@router.cached(
    "/substations/features", substation_id="s-1", feature="mean", value=61, low=50, high=75
)
def substation_features(key: Aggregates, view: Substations) -> ResponseRows:
    """Return each substation's nine key features, measured or predicted. Values need `metered`."""
    return view.open_table("substation_features")
