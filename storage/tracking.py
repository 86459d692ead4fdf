"""Experiments and their runs, in the workspace's MLflow."""

import json
import logging
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from storage.model_files import repair_requirements
from storage.runs import log_progress
from storage.workspace import Workspace

DESCRIPTION = "mlflow.note.content"
# Without this tag, MLflow opens an experiment on its pages for generative AI.
EXPERIMENT_KIND = {"mlflow.experimentKind": "custom_model_development"}
_SELECTIONS = "Each selection holds a run for each candidate. Each served run is one day's fit."
EXPERIMENTS = {
    "demand": f"Each home's day-ahead baseline. {_SELECTIONS}",
    "flexibility": f"Quantiles of each GSP Group's demand in an event. {_SELECTIONS}",
    "devices": "Each day's model of when devices start, and how earlier flex-offers held.",
    "monitoring": "The errors of published forecasts and the signals of drift, day by day.",
    "flexcast-substations": "The weekly models of substations' load, and their buddying.",
    "flexcast-flexiscore": "The weekly FlexiScore of the portfolio's homes.",
}
BACKTESTS = "Back-tests, which forecast past days as they would have been. They serve nothing."


def tracking_uri(workspace: Workspace) -> str:
    """Return the `mlflow_uri` setting, or else the URI of the workspace's own MLflow database."""
    import sqlalchemy as sa

    if workspace.settings.mlflow_uri:
        return workspace.settings.mlflow_uri.get_secret_value()
    database = workspace.home / "mlflow" / "mlflow.db"
    return sa.URL.create("sqlite", database=str(database)).render_as_string()


def point_mlflow_at(workspace: Workspace) -> None:
    """Make MLflow's own calls, such as `load_model`, use the workspace's runs and models."""
    import mlflow

    # MLflow's own patience with a server that is away runs to many minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    (workspace.home / "mlflow").mkdir(exist_ok=True)
    mlflow.set_tracking_uri(tracking_uri(workspace))
    mlflow.set_registry_uri(tracking_uri(workspace))


def mlflow_page(workspace: Workspace, page: str) -> str:
    """Return the address of a page of MLflow's UI, without importing MLflow."""
    root = workspace.settings.mlflow_url
    return f"{root}/#/{page}?workflowType=machine_learning"  # not the menu for generative AI


class Tracking:
    """The workspace's MLflow. Making one also points MLflow's global tracking URI at it."""

    def __init__(self, workspace: Workspace) -> None:
        import mlflow

        point_mlflow_at(workspace)
        self.workspace = workspace
        # The first use creates MLflow's tables, which two processes must not do at once.
        with workspace.lock("registry"):
            repair_requirements(workspace.home / "mlflow" / "artifacts")
            self.client = mlflow.MlflowClient()
            self.client.search_registered_models(max_results=1)

    def url(self, page: str) -> str:
        """Return the address of a page of MLflow's UI, such as `models/flexcast-demand`."""
        return mlflow_page(self.workspace, page)

    def runs_url(self) -> str:
        """Return the address of the demand experiment's table of runs."""
        found = self.client.get_experiment_by_name("demand")
        # In a workspace that has just moved, `experiment_id` would start an empty experiment.
        is_active = found and found.lifecycle_stage == "active"
        number = found.experiment_id if is_active else self.experiment_id("demand")
        return self.url(f"experiments/{number}/runs")

    @contextmanager
    def experiment_run(
        self, experiment: str, name: str, params: Mapping[str, Any], tags: Mapping[str, Any]
    ) -> Iterator[str]:
        """Yield the address of a new run of `experiment`, which takes what the block logs.

        A run that is started within another's block is its child.
        """
        import mlflow

        texts = {tag: str(value) for tag, value in tags.items() if value is not None}
        number = self.experiment_id(experiment)
        is_child = mlflow.active_run() is not None
        with mlflow.start_run(None, number, name, nested=is_child, tags=texts) as started:
            mlflow.log_params(dict(params))
            yield self.url(f"experiments/{number}/runs/{started.info.run_id}")

    def experiment_id(self, experiment: str) -> str:
        """Return the id of the experiment of this name, which writes inside the workspace."""
        suffix = f"/mlflow/artifacts/{experiment}"
        location = self.workspace.shared.as_uri() + suffix
        text = BACKTESTS if experiment.startswith("backtest-") else EXPERIMENTS.get(experiment)
        tags = EXPERIMENT_KIND | ({DESCRIPTION: text} if text else {})
        with self.workspace.lock("registry"):
            if found := self.client.get_experiment_by_name(experiment):
                recorded, number = found.artifact_location, str(found.experiment_id)
                if found.lifecycle_stage == "deleted":  # its name stays taken
                    self.client.restore_experiment(number)
                    log_progress("mlflow", f"restored the deleted experiment {experiment}")
                for tag in tags.keys() - found.tags.keys():
                    self.client.set_experiment_tag(number, tag, tags[tag])
                if recorded == location or not recorded.endswith(suffix):
                    return number
                # The workspace has moved, and MLflow cannot change where an experiment writes.
                self.client.rename_experiment(number, f"{experiment} (before move, {number})")
            return str(self.client.create_experiment(experiment, location, tags))

    def logged_scores(self, experiment: str, digest: str) -> dict[str, float]:
        """Return the metrics of a finished run that is tagged with `digest`, or {} if none is."""
        found = self.client.search_experiments(filter_string=f"name like '{experiment}%'")
        ids = [each.experiment_id for each in found]
        wanted = f"tags.digest = '{digest}' and status = 'FINISHED'"
        runs = self.client.search_runs(ids, wanted, max_results=1) if ids else []
        return dict(runs[0].data.metrics) if runs else {}

    def log_scores(self, scores: Mapping[str, float]) -> None:
        """Log the finite scores as metrics of the current run."""
        import mlflow

        mlflow.log_metrics({name: value for name, value in scores.items() if math.isfinite(value)})

    def log_figure(self, figure: Any, name: str) -> None:
        """Log a Matplotlib figure to the current run, under the file name `name`."""
        import mlflow

        mlflow.log_figure(figure, name)

    def log_datasets(self, names: Mapping[str, str], data_version: str) -> None:
        """Log the name of the current run's data for each use, such as "training", and no rows."""
        import mlflow
        from mlflow.data.dataset_source_registry import get_dataset_source_from_json
        from mlflow.data.meta_dataset import MetaDataset

        marts = json.dumps({"uri": str(self.workspace.lake / "marts")})
        source = get_dataset_source_from_json(marts, "local")
        for use, name in names.items():
            mlflow.log_input(MetaDataset(source, name, data_version), use)
