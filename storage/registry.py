"""Experiments and registered models, in the workspace's MLflow."""

import logging
import math
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

from storage.errors import BadInputError
from storage.files import remove, write_text
from storage.seals import seal
from storage.workspace import Workspace

CHAMPION = "champion"
PATH_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
    "model_versions": "storage_location",
}


@dataclass(frozen=True)
class ModelVersion:
    """One dated fit of a design."""

    model: str
    number: int
    design: str
    day: date  # the delivery day that it was fitted for
    chosen_for: date  # the delivery day for which its design was last chosen
    held_out_mae_pct: float | None

    @property
    def label(self) -> str:
        return f"{self.design}/v{self.number}"


def tracking_uri(workspace: Workspace) -> str:
    import sqlalchemy as sa

    if workspace.settings.mlflow_uri:
        return workspace.settings.mlflow_uri.get_secret_value()
    return sa.URL.create(
        "sqlite", database=str(workspace.home / "mlflow" / "mlflow.db")
    ).render_as_string()


class Registry:
    def __init__(self, workspace: Workspace) -> None:
        # MLflow's own patience with a server that is away runs to many minutes.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
        import mlflow

        logging.getLogger("mlflow").setLevel(logging.WARNING)
        self.workspace = workspace
        self.folder = workspace.home / "mlflow"
        self.folder.mkdir(exist_ok=True)
        mlflow.set_tracking_uri(tracking_uri(workspace))
        mlflow.set_registry_uri(tracking_uri(workspace))
        # The first use creates MLflow's tables, which two processes must not do at once.
        with workspace.lock("registry"):
            self.client = mlflow.MlflowClient()
            self.client.search_registered_models(max_results=1)
            if not workspace.settings.mlflow_uri:
                _follow_move(self.folder)

    @contextmanager
    def experiment_run(
        self, experiment: str, name: str, params: Mapping[str, Any], tags: Mapping[str, Any]
    ) -> Iterator[None]:
        """Within this block, scores, figures and models go to a new run of `experiment`."""
        import mlflow

        with self.workspace.lock("registry"):
            found = self.client.get_experiment_by_name(experiment)
            artifacts = (self.folder / "artifacts" / experiment).as_uri()
            experiment_id = (
                found.experiment_id
                if found
                else self.client.create_experiment(experiment, artifact_location=artifacts)
            )
        with mlflow.start_run(
            experiment_id=experiment_id, run_name=name, tags={k: str(v) for k, v in tags.items()}
        ):
            mlflow.log_params(dict(params))
            yield

    def scores_of(self, experiment: str, digest: str) -> dict[str, float]:
        """Those of a finished run that is tagged with this digest, if there is one."""
        if found := self.client.get_experiment_by_name(experiment):
            wanted = f"tags.digest = '{digest}' and status = 'FINISHED'"
            for run in self.client.search_runs([found.experiment_id], wanted, max_results=1):
                return dict(run.data.metrics)
        return {}

    def log_scores(self, scores: Mapping[str, float]) -> None:
        import mlflow

        mlflow.log_metrics({name: value for name, value in scores.items() if math.isfinite(value)})

    def log_figure(self, figure: Any, name: str) -> None:
        import mlflow

        mlflow.log_figure(figure, name)

    def register(self, model: str, code: Path, fit: Path, tags: Mapping[str, Any]) -> ModelVersion:
        """Log the files in `fit`, served by the script `code`, as the model's next version."""
        import mlflow

        seal(fit)
        logged = mlflow.pyfunc.log_model(
            name=model,
            python_model=str(code),
            artifacts={"fit": str(fit)},
            model_config={"design": tags["design"]},
            pip_requirements=[f"flexcast=={installed_version('flexcast')}"],
        )
        with self.workspace.lock("registry"):
            texts = {name: str(value) for name, value in tags.items() if value is not None}
            return _describe(mlflow.register_model(logged.model_uri, model, tags=texts))

    def champion(self, model: str) -> ModelVersion | None:
        for registered in self.client.search_registered_models(f"name = '{model}'"):
            if CHAMPION in registered.aliases:
                return _describe(self.client.get_model_version_by_alias(model, CHAMPION))
        return None

    def in_force(self, model: str, day: date) -> ModelVersion | None:
        """The champion; for an earlier day than the champion's, what was served by then."""
        champion = self.champion(model)
        if champion is None or champion.day <= day:
            return champion
        return next((version for version in self.served(model) if version.day <= day), None)

    def served(self, model: str) -> list[ModelVersion]:
        """The latest day first."""
        found = self.client.search_model_versions(f"name = '{model}' and tags.served = 'true'")
        return sorted(map(_describe, found), key=lambda each: (each.day, each.number), reverse=True)

    def roll_back(self, model: str) -> tuple[ModelVersion, ModelVersion]:
        """Make the last design before the champion's the champion. Returns the two."""
        with self.workspace.lock("registry"):
            if (champion := self.champion(model)) is None:
                raise BadInputError(f"{model} has no champion yet, so nothing to roll back.")
            earlier = (each for each in self.served(model) if each.number < champion.number)
            last = next((each for each in earlier if each.design != champion.design), None)
            if last is None:
                raise BadInputError(f"{model} has served no design before {champion.design}.")
            # Old errors would otherwise count as drift, and reopen the choice at once.
            self.client.set_model_version_tag(model, str(last.number), "chosen_for", champion.day)
            self.client.set_registered_model_alias(model, CHAMPION, str(last.number))
            return champion, last

    def prune(self, before: date) -> int:
        """Delete older versions, but for champions and the last served of each design."""
        deleted = 0
        with self.workspace.lock("registry"):
            for model in self.client.search_registered_models("name like 'flexcast-%'"):
                kept = {each.design: each.number for each in self.served(model.name)[::-1]}
                numbers = {*kept.values(), *map(int, model.aliases.values())}
                for found in self.client.search_model_versions(f"name = '{model.name}'"):
                    if _describe(found).day < before and int(found.version) not in numbers:
                        self.client.delete_model_version(model.name, found.version)
                        for folder in self.folder.glob(f"artifacts/*/models/{_model_id(found)}"):
                            remove(folder)
                        deleted += 1
        return deleted

    def serve(self, version: ModelVersion) -> None:
        """Mark the version as served. It becomes champion unless it is a backfill's."""
        name, number = version.model, str(version.number)
        with self.workspace.lock("registry"):
            self.client.set_model_version_tag(name, number, "served", "true")
            champion = self.champion(name)
            if champion is None or champion.day <= version.day:
                self.client.set_registered_model_alias(name, CHAMPION, number)

    def files(self, version: ModelVersion) -> Path:
        """The fit's folder. Check it with `storage.seals.verify` before use."""
        found = self.client.get_model_version(version.model, str(version.number))
        for folder in self.folder.glob(
            f"artifacts/*/models/{_model_id(found)}/artifacts/artifacts/*"
        ):
            return folder
        raise FileNotFoundError(f"the files of {version.model} {version.label} are missing")


def registry_faults() -> tuple[type[Exception], ...]:
    """What is raised when MLflow cannot be reached."""
    import sqlalchemy as sa
    from mlflow.exceptions import MlflowException

    return MlflowException, sa.exc.SQLAlchemyError, sqlite3.Error


def _model_id(version: Any) -> str:
    return str(version.source).removeprefix("models:/")


def _follow_move(folder: Path) -> None:
    """MLflow keeps absolute paths, so a moved or restored workspace would use its old files."""
    marker, here = folder / "location", folder.as_uri()
    before = marker.read_text() if marker.exists() else None
    if before == here:
        return
    if before:
        with closing(sqlite3.connect(folder / "mlflow.db", timeout=60)) as database, database:
            for table, column in PATH_COLUMNS.items():
                database.execute(
                    f"update {table} set {column} = replace({column}, ?, ?)", (before, here)
                )
    write_text(marker, here)


def _describe(version: Any) -> ModelVersion:
    tags = version.tags
    error = tags.get("held_out_mae_pct")
    return ModelVersion(
        model=version.name,
        number=int(version.version),
        design=tags["design"],
        day=date.fromisoformat(tags["day"]),
        chosen_for=date.fromisoformat(tags["chosen_for"]),
        held_out_mae_pct=float(error) if error else None,
    )
