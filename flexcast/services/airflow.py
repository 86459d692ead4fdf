"""The workspace's Airflow, which `flexcast up` serves and the commands also run DAGs in."""

import json
import os
import secrets
import sys
from contextlib import AbstractContextManager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING
from unittest.mock import patch

from storage.errors import FlexcastError
from storage.files import bundled_folder
from storage.workspace import Workspace

if TYPE_CHECKING:
    from airflow.sdk import DAG

BUNDLE = "dags-folder"


def airflow_home(workspace: Workspace) -> Path:
    """Return the folder of Airflow's database, logs and secrets."""
    return workspace.home / "airflow" / "server"


def admin_password(workspace: Workspace) -> str:
    """Return the password of Airflow's user `admin`."""
    return _secret(airflow_home(workspace) / "passwords.json", "admin")


def airflow_environment(workspace: Workspace) -> AbstractContextManager[object]:
    """Return a block within which Airflow, its tasks and child processes belong to the workspace.

    Airflow reads its configuration on import, so a process can use only one workspace's.
    """
    return patch.dict(os.environ, _variables(workspace), clear=True)


def load_dags(workspace: Workspace) -> "dict[str, DAG]":
    """Create or upgrade Airflow's tables, record the DAGs in them, and return the DAGs by id."""
    from airflow.dag_processing.bundles.manager import DagBundlesManager
    from airflow.dag_processing.dagbag import BundleDagBag, sync_bag_to_db

    folder, home = bundled_folder("dags"), airflow_home(workspace)
    bag = BundleDagBag(folder, bundle_path=folder, bundle_name=BUNDLE)
    for error in bag.import_errors.values():
        raise FlexcastError(f"The DAGs cannot be loaded: {error.strip().splitlines()[-1]}")
    migrated = home / f"migrated-{version('apache-airflow')}"
    with workspace.lock("airflow"):
        if not (migrated.exists() and (home / "airflow.db").exists()):
            from airflow.utils.db import upgradedb

            upgradedb()
            migrated.touch()
        DagBundlesManager().sync_bundles_to_db()
        sync_bag_to_db(bag, BUNDLE, None)
    return dict(bag.dags)


def _variables(workspace: Workspace) -> dict[str, str]:
    # Left in, a user's variables for another Airflow would point this one at that database.
    inherited = {
        name: text
        for name, text in workspace.environment().items()
        if not name.startswith(("AIRFLOW__", "AIRFLOW_CONFIG"))
    }
    home, port = airflow_home(workspace), workspace.settings.airflow_port
    home.mkdir(parents=True, exist_ok=True)
    with workspace.lock("airflow"):
        # Started together, each process would otherwise invent its own.
        keys = {
            "AIRFLOW__API_AUTH__JWT_SECRET": _secret(home / "jwt.json", "secret", size=64),
            "AIRFLOW__API__SECRET_KEY": _secret(home / "api.json", "secret"),
            "AIRFLOW__CORE__FERNET_KEY": _secret(home / "fernet.json", "secret", size=32) + "=",
        }
    options = {
        # airflow.cfg has these paths too, but they go stale when the workspace is moved.
        "CORE__DAGS_FOLDER": bundled_folder("dags"),
        "CORE__PLUGINS_FOLDER": home / "plugins",
        "CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": home / "passwords.json",
        "DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{home / 'airflow.db'}",
        "LOGGING__BASE_LOG_FOLDER": home / "logs",
        "LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY": home / "logs" / "dag_processor",
        # With no host's name on a task, the UI reads its log from disk and asks no log server.
        "CORE__HOSTNAME_CALLABLE": "builtins.str",
        "CORE__LOAD_EXAMPLES": False,
        "CORE__PARALLELISM": 2,
        "CORE__DEFAULT_TIMEZONE": "utc",
        "DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": 300,
        "API__HOST": "127.0.0.1",
        "API__PORT": port,
        "API__BASE_URL": f"http://127.0.0.1:{port}",
        "API__WORKERS": 1,
        "API__DEFAULT_WRAP": True,  # or the cause of a failure runs off the edge of its log
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    named = {f"AIRFLOW__{name}": str(value) for name, value in options.items()}
    return inherited | keys | named | {"PATH": path, "AIRFLOW_HOME": str(home)}


def _secret(path: Path, name: str, size: int = 12) -> str:
    """Return a random value, which is made once and kept where only its owner can read it."""
    if not path.exists() or not path.stat().st_size:
        path.touch(mode=0o600)
        path.write_text(json.dumps({name: secrets.token_urlsafe(size)}))
    return str(json.loads(path.read_text())[name])
