"""An MLflow plugin that finds a workspace's earlier artifacts after the workspace has moved.

MLflow records where each run's and model's files are as an absolute `file:` URI, and has no call
that changes one. An entry point in pyproject.toml therefore has it open those URIs through here.
Every program that imports MLflow imports this module too, so it must be light and set nothing.
"""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

# A run's or a model's files are in <workspace>/mlflow/artifacts/<experiment>/.
IN_A_WORKSPACE = re.compile(r"(?:file|s3):.*/(mlflow/artifacts/[^/]+/.+)")
DATABASE_URI = re.compile(r"sqlite:///(.*)mlflow/mlflow\.db")


def relocated(artifact_uri: str, home: Path) -> Path | None:
    """Return the copy that the workspace at `home` holds of an artifact folder, if it has one."""
    found = IN_A_WORKSPACE.fullmatch(artifact_uri)
    return home / unquote(found[1]) if found and (home / unquote(found[1])).exists() else None


def file_repository(artifact_uri: str, tracking_uri: str | None = None, **options: Any) -> Any:
    """Return MLflow's own repository for a `file:` URI.

    The URI is changed only if the tracking URI is a flexcast workspace's database, and that
    workspace holds the same artifacts.
    """
    import mlflow
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    if database := DATABASE_URI.fullmatch(tracking_uri or mlflow.get_tracking_uri()):
        home = Path(unquote(database[1])).absolute()
        if (home / "workspace.json").is_file() and (folder := relocated(artifact_uri, home)):
            artifact_uri = folder.as_uri()
    return LocalArtifactRepository(artifact_uri, tracking_uri, **options)
