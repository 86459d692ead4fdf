"""Airflow's configuration and database for a workspace."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from storage.errors import FlexcastError
from storage.files import atomic_write, copy_sqlite, remove
from storage.workspace import Workspace, bundled_folder

AIRFLOW = [sys.executable, "-P", "-m", "airflow"]


def airflow_environment(workspace: Workspace, airflow_home: Path) -> dict[str, str]:
    """Return the variables for the workspace's Airflow."""
    # Left in, a user's variables for another Airflow would point this one at that database.
    inherited = {
        name: text
        for name, text in workspace.environment().items()
        if not name.startswith(("AIRFLOW__", "AIRFLOW_CONFIG"))
    }
    port = workspace.settings.airflow_port
    return inherited | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        "AIRFLOW_HOME": str(airflow_home),
        "AIRFLOW__CORE__DAGS_FOLDER": str(bundled_folder("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__PARALLELISM": "2",
        "AIRFLOW__CORE__DEFAULT_TIMEZONE": "utc",
        "AIRFLOW__API__HOST": "127.0.0.1",
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__API__BASE_URL": f"http://127.0.0.1:{port}",
        "AIRFLOW__API__WORKERS": "1",
    }


def migrate(workspace: Workspace, airflow_home: Path) -> None:
    """Create or upgrade Airflow's tables."""
    command, environment = [*AIRFLOW, "db", "migrate"], airflow_environment(workspace, airflow_home)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        last_lines = "\n".join(done.stderr.strip().splitlines()[-10:])
        raise FlexcastError(
            f"Airflow could not set up its database in {airflow_home}:\n{last_lines}"
        )


def copy_empty_database(workspace: Workspace, airflow_home: Path) -> None:
    """Give Airflow an empty database. Making its tables takes seconds, so one is kept to copy."""
    empty = workspace.home / "airflow" / f"empty-{version('apache-airflow')}.db"
    with workspace.lock("airflow-database"):
        if not empty.exists():
            scratch = workspace.home / "scratch" / f"airflow-{os.getpid()}"
            try:
                migrate(workspace, scratch)
                with atomic_write(empty) as draft:
                    copy_sqlite(scratch / "airflow.db", draft)
            finally:
                remove(scratch)
    airflow_home.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(empty, airflow_home / "airflow.db")
