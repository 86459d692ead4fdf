"""Routes that report on the models, the runs and the service."""

from contextlib import suppress
from typing import Any

import pandas as pd
import sqlalchemy as sa
from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from pipelines.publish.results import NotPublishedError, lake_rows
from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY, pinned
from serving.access import Aggregates, AnyKey, Metrics
from serving.errors import ERROR_RESPONSES
from serving.links import run_links
from serving.metered import open_columns
from serving.pages import Listing, ResponseRows
from serving.view import Daily, PageRouter
from storage.runs import RunFiles
from storage.serving.schema import PUBLISHED, runs
from storage.settlements import SettlementStore

router = PageRouter(tags=["Health"])
MAX_RUNS, MAX_ACCURACY_DAYS = 100, 90


@router.get("/health")
def health(request: Request) -> dict[str, str]:
    """Return `ok` if the database answers. This route needs no key."""
    request.app.state.serving.record()
    return {"status": "ok"}


@router.get("/v1/key", responses=ERROR_RESPONSES)
def about_key(key: AnyKey, request: Request) -> dict[str, Any]:
    """Return the key's name, scopes and expiry, the time zone, and links to Airflow and MLflow."""
    settings = request.app.state.workspace.settings
    return vars(key) | {
        "timezone": settings.timezone,
        "currency_symbol": request.app.state.workspace.calendar.currency_symbol,
        "airflow_url": settings.airflow_url,
        "mlflow_url": settings.mlflow_url,
    }


@router.cached("/v1/models", model=DEMAND, design="combined", number=12, chosen_for="2025-01-06")
def models(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the model versions that the run used."""
    versions = (pinned(view.publication.files, name) for name in (DEMAND, FLEXIBILITY, DEVICES))
    rows = pd.DataFrame([vars(version) for version in versions if version])
    return open_columns(key, "models", ResponseRows(rows))


@router.page("/v1/models/accuracy", date="2025-01-12", total_mae_pct=7.9, coverage_pct=89.6)
def accuracy(key: Aggregates, view: Daily) -> Response:
    """Return each past forecast's error, bias and share of half hours in the 5-95% band.

    They need the `metered` scope, since a forecast and its error give what was used.
    """
    table = PUBLISHED["accuracy"]
    rows = view.listing.serving.frame(table.select().order_by(table.c.date, table.c.run_id))
    rows = rows.drop_duplicates("date", keep="last").tail(MAX_ACCURACY_DAYS)
    return view.respond(open_columns(key, "accuracy", ResponseRows(rows)))


@router.cached("/v1/models/offers", date="2025-01-12", fleet="ev", stated_pct=31, there_pct=29)
def offer_accuracy(key: Aggregates, view: Daily) -> ResponseRows:
    """Return how often recent offers were available, beside the probability that they stated."""
    rows = view.publication.tables["offer_accuracy"]
    return open_columns(key, "offer_accuracy", ResponseRows(rows[rows["offers"] >= view.min_homes]))


@router.cached(
    "/v1/models/drift", signal="the change in load", value=1.2, most=4.5, has_drifted=False
)
def drift(key: Aggregates, view: Daily) -> ResponseRows:
    """Return each drift signal, with its lower and upper limits."""
    return view.open_table("drift")


@router.cached(
    "/v1/models/subgroups", by="segment", part="rural", bias_pct=1.2, coverage_pct=89, is_off=False
)
def subgroups(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the forecasts' bias and coverage by season, GSP Group, asset class and segment.

    They need the `metered` scope.
    """
    rows = lake_rows(view.publication.files, "subgroups")
    return open_columns(key, "subgroups", ResponseRows(rows[rows["homes"] >= view.min_homes]))


@router.cached("/v1/quality", table="readings", check="Most meters have a reading", is_met=True)
def quality(key: Aggregates, view: Daily) -> ResponseRows:
    """Return the checks that were made on the run's data, and whether each was met."""
    checks = view.publication.files.load_json("checks")
    return ResponseRows(pd.DataFrame(checks, columns=["table", "check", "is_met"]))


@router.page("/v1/runs", run_id="20250113T120000-1a2b", job="daily", status="published")
def recent_runs(key: Aggregates, listing: Listing) -> Response:
    """Return the latest runs. An `error` may name a home, so it needs the `homes` scope."""
    query = runs.select().order_by(runs.c.started_at.desc()).limit(MAX_RUNS)
    rows = listing.serving.frame(query.where(runs.c.date == listing.day) if listing.day else query)
    hidden = ["notes"] if "homes" in key.scopes else ["notes", "error"]
    files = [RunFiles(listing.serving.workspace, run_id) for run_id in rows["run_id"]]
    rows["links"] = pd.Series(list(map(run_links, files, rows["date"])), rows.index, object)
    return listing.respond(None, ResponseRows(rows.drop(columns=hidden)))


@router.get("/metrics", responses={200: {"content": {"text/plain": {}}}, **ERROR_RESPONSES})
def metrics(key: Metrics, request: Request) -> Response:
    """Return Prometheus's metrics of requests, runs, held payments and the latest publication."""
    state, registry = request.app.state, CollectorRegistry()

    def gauge(name: str, description: str, *labels: str) -> Gauge:
        return Gauge(f"flexcast_{name}", description, labels, registry=registry)

    counts = gauge("runs", "Runs on record", "job", "status")
    query = sa.select(runs.c.job, runs.c.status, sa.func.count()).group_by("job", "status")
    for job, status, count in state.serving.rows(query):
        counts.labels(job, status).set(count)
    settled = SettlementStore(state.workspace).all_latest()
    held = sum(version.total["held_units"] for version in settled)
    gauge("held_payments", "Payments that wait for a check or a decision").set(held)
    stale = gauge("stale", "1 if the latest publication is stale, or missing")
    stale.set(1)
    with suppress(NotPublishedError):
        publication, run = state.publications.find()
        stale.set(run.is_stale)
        published_at, tables = publication.record["finished_at"], publication.tables
        gauge("published_timestamp_seconds", "When it was published").set(published_at.timestamp())
        gauge("flags", "Ways in which it is degraded").set(len(run.flags))
        drifted = tables["drift"]["has_drifted"].sum()
        gauge("drifted_signals", "Signals past their limits").set(drifted)
        gauge("suspended_units", "Meters left out").set(tables["assets"]["suspended_units"].sum())
        steps = gauge("step_seconds", "Time that each step took, over all shards", "step")
        for step, seconds in publication.files.step_seconds().items():
            steps.labels(step).set(seconds)
    text = generate_latest(state.metrics) + generate_latest(registry)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
