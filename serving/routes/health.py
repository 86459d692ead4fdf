"""How the models, the runs and the service are doing."""

from typing import Any

import pandas as pd
import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from pipelines.publish.results import NotPublishedError
from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY, pinned
from serving.access import Aggregates, AnyKey, Metrics
from serving.answers import Listing, ResponseRows, documented
from serving.errors import ErrorBody
from serving.metered import for_key, measured_table
from serving.places import least_homes
from serving.publication import Publication
from storage.serving.schema import PUBLISHED, runs

router = APIRouter(tags=["Health"])
ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": ErrorBody}}
RUNS_SHOWN, DAYS_SHOWN = 100, 90


@router.get("/health")
def health(request: Request) -> dict[str, str]:
    """Needs no key. It answers if the database does."""
    request.app.state.serving.record()
    return {"status": "ok"}


@router.get("/v1/key", responses=ERRORS)
def about_key(key: AnyKey, request: Request) -> dict[str, Any]:
    """The caller's own key, and the workspace's time zone and other pages."""
    settings = request.app.state.workspace.settings
    return vars(key) | {
        "timezone": settings.timezone,
        "airflow_url": str(settings.api.airflow_url or f"http://127.0.0.1:{settings.airflow_port}"),
        "mlflow_url": str(settings.api.mlflow_url or f"http://127.0.0.1:{settings.mlflow_port}"),
    }


@router.get(
    "/v1/models", **documented(model=DEMAND, design="combined", number=12, chosen_for="2025-01-06")
)
def models(key: Aggregates, asked: Listing) -> Response:
    """The champions that the run used."""

    def make(run: Publication) -> ResponseRows:
        versions = (pinned(run.files, name) for name in (DEMAND, FLEXIBILITY, DEVICES))
        rows = pd.DataFrame([vars(version) for version in versions if version])
        return for_key(key, "models", ResponseRows(rows))

    return asked.remembered(("models", key.sees_metered), make)


@router.get(
    "/v1/models/accuracy", **documented(date="2025-01-12", total_mae_pct=7.9, coverage_pct=89.6)
)
def accuracy(key: Aggregates, asked: Listing) -> Response:
    """Each published day's error, bias and share of half hours in the 5-95% band, once read.

    They need the `metered` scope, since a forecast and its error give what was used.
    """
    table = PUBLISHED["accuracy"]
    every = asked.request.app.state.serving.frame(
        sa.select(table).order_by(table.c.date, table.c.run_id)
    )
    rows = every.drop_duplicates("date", keep="last")[-DAYS_SHOWN:]
    return asked.answer(asked.served(), for_key(key, "accuracy", ResponseRows(rows)))


@router.get(
    "/v1/models/offers", **documented(date="2025-01-12", fleet="ev", stated_pct=31, there_pct=29)
)
def offer_accuracy(key: Aggregates, asked: Listing) -> Response:
    """How often recent offers were there, beside how often they said that they would be."""

    def make(run: Publication) -> ResponseRows:
        rows = run.tables["offer_accuracy"]
        return for_key(
            key, "offer_accuracy", ResponseRows(rows[rows["offers"] >= least_homes(run, key)])
        )

    return asked.remembered(("offer accuracy", *key.scopes), make)


@router.get(
    "/v1/models/drift",
    **documented(signal="bias", value=1.2, least=-10, most=10, has_drifted=False),
)
def drift(key: Aggregates, asked: Listing) -> Response:
    """Each of the monitor's signals against its limits."""
    return measured_table(asked, key, "drift")


@router.get("/v1/quality", **documented(table="readings", check="freshness", is_met=True))
def quality(key: Aggregates, asked: Listing) -> Response:
    """The checks that the run's data passed."""
    return asked.remembered(
        "quality",
        lambda run: ResponseRows(
            pd.DataFrame(run.files.load_json("checks"), columns=["table", "check", "is_met"])
        ),
    )


@router.get(
    "/v1/runs", **documented(run_id="20250113T120000-1a2b", job="daily", status="published")
)
def recent_runs(key: Aggregates, asked: Listing) -> Response:
    """The latest runs. An error may name a home, so it needs the `homes` scope."""
    query = sa.select(runs).order_by(runs.c.started_at.desc()).limit(RUNS_SHOWN)
    rows = asked.request.app.state.serving.frame(
        query.where(runs.c.date == asked.day) if asked.day else query
    )
    return asked.answer(
        None,
        ResponseRows(rows.drop(columns=["notes"] if "homes" in key.scopes else ["notes", "error"])),
    )


@router.get("/metrics", responses={200: {"content": {"text/plain": {}}}, **ERRORS})
def metrics(key: Metrics, request: Request) -> Response:
    """For Prometheus."""
    state, now = request.app.state, CollectorRegistry()
    counts = Gauge("flexcast_runs", "Runs on record", ["job", "status"], registry=now)
    query = sa.select(runs.c.job, runs.c.status, sa.func.count()).group_by(
        runs.c.job, runs.c.status
    )
    for job, status, count in state.serving.frame(query).to_numpy():
        counts.labels(job, status).set(count)
    try:
        served = state.publications.find("daily", None)
    except NotPublishedError:
        served = None
    is_stale = served is None or served.stale_reason is not None
    Gauge("flexcast_stale", "1 if the latest publication is stale, or missing", registry=now).set(
        is_stale
    )
    if served:
        record, tables = served.publication.record, served.publication.tables
        for name, (about, value) in {
            "published_timestamp_seconds": (
                "When it was published",
                record["finished_at"].timestamp(),
            ),
            "flags": ("Ways in which it is degraded", len(record["flags"] or [])),
            "drifted_signals": ("Signals past their limits", tables["drift"]["has_drifted"].sum()),
            "suspended_units": ("Meters left out", tables["assets"]["suspended_units"].sum()),
        }.items():
            Gauge(f"flexcast_{name}", about, registry=now).set(value)
    return Response(
        generate_latest(state.metrics) + generate_latest(now), media_type=CONTENT_TYPE_LATEST
    )
