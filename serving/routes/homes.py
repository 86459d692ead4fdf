"""Single homes, scores and substations."""

from io import BytesIO
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from pipelines.publish.results import lake_rows
from pipelines.quality.report import coverage_picture, quality_report
from serving.access import Aggregates, Homes
from serving.answers import Day, Listing, ResponseRows, documented
from serving.errors import ErrorBody, invalid
from serving.metered import measured_table
from studies.explain.explanation import explain_baseline

router = APIRouter(prefix="/v1", tags=["Homes and substations"])
ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": ErrorBody}}
Text = Annotated[str, Query(max_length=200)]


@router.get(
    "/homes/baseline", **documented(unit_id="h-1", ts="2025-01-14T17:00:00Z", baseline_kwh=0.41)
)
def baseline(key: Homes, asked: Listing, unit_id: Text, method: Text = "") -> Response:
    """One unit's settlement baseline, with its terms, and the `days` used and left out."""
    served = asked.request.app.state.publications.find("daily", None)
    workspace, day = served.publication.workspace, asked.day or served.publication.record["date"]
    if not workspace.lake.joinpath("marts").exists():
        raise invalid("unit_id", "This workspace holds no meters of its own.")
    found = explain_baseline(workspace, unit_id, day, method or None)
    about = {"days": found.as_json()["days"], "method": found.method}
    return asked.answer(served, ResponseRows(found.half_hours, notes=found.notes), **about)


@router.get(
    "/homes/scores", **documented(unit_id="h-1", flexiscore=0.42, rank=1, window="16:00-19:00")
)
def home_scores(key: Homes, asked: Listing) -> Response:
    """Every home's FlexiScore, the highest first."""
    served = asked.served("score")
    return asked.answer(served, ResponseRows(lake_rows(served.publication.files, "home_scores")))


@router.get("/homes/suspended", **documented(unit_id="h-1", reason="no reading for 4 days"))
def suspended(key: Homes, asked: Listing) -> Response:
    """The meters that the run left out, and why."""
    served = asked.served()
    run = served.publication
    return asked.answer(
        served, ResponseRows(lake_rows(run.files, "suspended"), notes=run.record["notes"])
    )


@router.get("/homes/coverage", responses={200: {"content": {"image/png": {}}}, **ERRORS})
def coverage(key: Homes, request: Request, day: Day = None) -> Response:
    """A picture of each meter's last weeks."""
    run = request.app.state.publications.find("daily", day).publication
    report, png = quality_report(run.workspace, run.record["date"]), BytesIO()
    if report.coverage.by_unit.empty:
        raise invalid("date", "There are no readings to draw.")
    coverage_picture(report.coverage, is_simulated=report.is_simulated).savefig(png, dpi=130)
    return Response(png.getvalue(), media_type="image/png")


@router.get(
    "/scores", **documented(gsp_group="_C", window="16:00-19:00", homes=412, mean_flexiscore=0.08)
)
def scores(key: Aggregates, asked: Listing) -> Response:
    """FlexiScore by GSP Group. Scores need the `metered` scope, and a group that is not small."""
    return measured_table(asked, key, "flexiscores")


@router.get(
    "/substations", **documented(substation_id="s-1", rating_kw=200, peak_kw=164, headroom_kw=36)
)
def substations(key: Aggregates, asked: Listing) -> Response:
    """Each substation's peak and headroom, from its monitor or its buddied homes.

    They need the `metered` scope.
    """
    return measured_table(asked, key, "substation_headroom")


@router.get(
    "/substations/features",
    **documented(substation_id="s-1", feature="mean", value=61, low=50, high=75),
)
def substation_features(key: Aggregates, asked: Listing) -> Response:
    """The nine key features of each substation, measured or predicted. Values need `metered`."""
    return measured_table(asked, key, "substation_features")
