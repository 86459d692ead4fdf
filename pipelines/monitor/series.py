"""Log live errors to MLflow, on each model version and in a daily series with drift."""

import math
import re
import time
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipelines.train.models import DEMAND, FLEXIBILITY
from storage.registry import Registry, registry_faults
from storage.runs import Run, detail
from storage.serving.publications import ServingDatabase

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "monitoring"
DESCRIPTION = (
    "The errors of published forecasts (`live/`), and the drift signals with their limits "
    "(`drift/`). A point's time is its delivery day, and its step is that day's count from "
    "1970-01-01. Set a chart's x-axis to wall time to see dates."
)
# A model, its column in a run's record, and the scores that are logged on it.
SCORED_MODELS = [
    (DEMAND, "demand_model", ["total_mae_pct", "bias_pct", "coverage_pct"]),
    (FLEXIBILITY, "flexibility_model", ["coverage_pct"]),
]
# A few late readings move a score by less than this most days, which is not worth a correction.
TOLERANCE = 0.05
EPOCH, DAY_MS = date(1970, 1, 1), 86_400_000

Points = dict[tuple[str, int], float]  # by metric and step


def log_to_mlflow(run: Run, accuracy: pd.DataFrame, drift: Mapping[str, float]) -> None:
    """Log each scored day, and the `drift` metrics of the run's day. A fault is only noted."""
    points = {(name, _step(run.day)): value for name, value in drift.items()}
    database = ServingDatabase(run.workspace)
    try:
        registry = Registry(run.workspace)
        with run.workspace.lock(EXPERIMENT):
            for row in accuracy.to_dict("records"):
                points |= _log_day(registry.client, row, database.run(row["scored_run_id"]) or {})
            if points := {key: value for key, value in points.items() if math.isfinite(value)}:
                experiment_id = registry.experiment_id(EXPERIMENT)
                run_id = _log_series(registry.client, experiment_id, points)
                page = f"experiments/{experiment_id}/runs/{run_id}/model-metrics"
                detail.info("Errors and drift by day: %s", registry.url(page))
    except registry_faults() as error:
        # Only the type of error is reported, because its text may hold a URL with a password.
        note = f"MLflow raised {type(error).__name__}, so its daily series may lack this run."
        run.report("series", "errors and drift were not logged", [note])


def _log_day(client: "MlflowClient", row: Mapping[Any, Any], record: Mapping[str, Any]) -> Points:
    """Log a row of `accuracy` on the versions in its run's record, and return the day's points."""
    step = _step(row["date"])
    points: Points = {}
    for model, column, names in SCORED_MODELS:
        scores = {f"live/{name}": float(row[name]) for name in names}
        points |= {(name, step): value for name, value in scores.items()}
        # A day on which a fallback stood in, even for one shard, is no version's.
        if label := re.fullmatch(r"[^+]+/v(\d+)", record.get(column) or ""):
            points[f"live/{column}_version", step] = int(label[1])
            _log_on_version(client, model, label[1], step, scores)
    return points


def _log_on_version(
    client: "MlflowClient", model: str, number: str, step: int, scores: Mapping[str, float]
) -> None:
    """Log new or corrected scores on the version's run and model, unless either has gone."""
    from mlflow.entities import Metric
    from mlflow.exceptions import MlflowException

    try:
        version = client.get_model_version(model, number)
        fit = client.get_run(version.run_id or "")
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return
        raise
    source = re.fullmatch(r"models:/(m-\w+)", version.source)
    metrics = [
        # Of several values at one step, MLflow shows the one with the latest time.
        Metric(name, value, time.time_ns() // 10**6, step, model_id=source and source[1])
        for name, value in scores.items()
        if math.isfinite(value) and abs(value - fit.data.metrics.get(name, math.inf)) > TOLERANCE
    ]
    if metrics and fit.info.lifecycle_stage == "active":
        client.log_batch(fit.info.run_id, metrics)


def _log_series(client: "MlflowClient", experiment_id: str, points: Points) -> str:
    """Add the points to the series, and return the id of its run.

    MLflow cannot replace a point. To correct one, the series is written to a new run, which takes
    the old one's place only once it is whole.
    """
    found = client.search_runs([experiment_id], "tags.series = 'daily'")
    stored: Points = {
        (name, point.step): point.value
        for series in found[:1]
        for name in series.data.metrics
        for point in client.get_metric_history(series.info.run_id, name)
    }
    changed = {
        key: value
        for key, value in points.items()
        if abs(value - stored.get(key, math.inf)) > TOLERANCE
    }
    if found and not changed.keys() & stored.keys():
        _log_points(client, found[0].info.run_id, changed)
        return str(found[0].info.run_id)
    tags = {"mlflow.note.content": DESCRIPTION}
    run_id = str(client.create_run(experiment_id, run_name="daily series", tags=tags).info.run_id)
    _log_points(client, run_id, stored | changed)
    client.set_terminated(run_id)
    client.set_tag(run_id, "series", "daily")
    for series in found:
        client.delete_run(series.info.run_id)
    return run_id


def _log_points(client: "MlflowClient", run_id: str, points: Points) -> None:
    from mlflow.entities import Metric

    # Noon in UTC shows as the same date in nearly every time zone.
    metrics = [
        Metric(name, value, step * DAY_MS + DAY_MS // 2, step)
        for (name, step), value in points.items()
    ]
    client.log_batch(run_id, metrics)


def _step(day: date) -> int:
    return (day - EPOCH).days
