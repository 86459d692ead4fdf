"""Run dbt in a build folder."""

import os
import subprocess
import sys
from pathlib import Path

from storage.errors import FlexcastError
from storage.workspace import Workspace, bundled


def run_dbt(workspace: Workspace, build: Path, *arguments: str) -> str:
    """Returns dbt's output. It runs as a process of its own, which frees its memory and locks."""
    warehouse = workspace.home / "warehouse"
    project = str(bundled("dbt"))
    command = [
        *(sys.executable, "-P", "-c", "from dbt.cli.main import cli; cli()"),
        *arguments,
        *("--project-dir", project, "--profiles-dir", project),
        *("--target-path", str(warehouse / "target"), "--log-path", str(warehouse / "logs")),
        *("--no-use-colors", "--no-version-check", "--log-level-file", "info"),
    ]
    # A user's variables for their own dbt project must not steer this one.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DBT_")}
    done = subprocess.run(
        command, cwd=build, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        last_lines = "\n".join((done.stdout + done.stderr).strip().splitlines()[-20:])
        raise FlexcastError(
            f"dbt failed, so the marts stay as they were. Its log is in {warehouse / 'logs'}.\n"
            + last_lines
        )
    return done.stdout
