"""Run dbt in a build folder."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from features.calendar import CLOCK_SLOTS, MAX_PERIODS, PERIOD_MINUTES
from features.weather import WEATHER_VARIABLES
from pipelines.process import OBJECTS_BETWEEN_COLLECTIONS
from storage.errors import BadInputError, FlexcastError
from storage.workspace import Workspace, bundled_folder

PROGRAM = (
    f"import gc; gc.set_threshold({OBJECTS_BETWEEN_COLLECTIONS}); "
    "from dbt.cli.main import cli; cli()"
)
# What the SQL takes from Python, so that each is stated once.
VARIABLES = json.dumps(
    {
        "period_minutes": PERIOD_MINUTES,
        "clock_slots": CLOCK_SLOTS,
        "max_periods": MAX_PERIODS,
        "weather_variables": [variable.name for variable in WEATHER_VARIABLES],
    }
)


def run_dbt(workspace: Workspace, build: Path, *arguments: str) -> str:
    """Run a dbt command in the folder `build`, and return its output.

    dbt gets a process of its own. It needs its own working directory and environment, and holds its
    memory and DuckDB's locks until it exits. `multiprocessing` cannot start one from a daemonic
    worker.
    """
    warehouse = workspace.home / "warehouse"
    project, engine = str(bundled_folder("dbt")), workspace.settings.engine
    if engine == "spark" and not (find_spec("pyspark") and find_spec("dbt.adapters.spark")):
        raise BadInputError('Setting engine is spark, which needs `pip install ".[spark]"`.')
    command = [
        *(sys.executable, "-P", "-c", PROGRAM),
        *arguments,
        *("--project-dir", project, "--profiles-dir", project, "--target", engine),
        *("--target-path", str(warehouse / engine), "--log-path", str(warehouse / "logs")),
        *("--vars", VARIABLES, "--no-use-colors", "--no-version-check", "--log-level-file", "info"),
    ]
    # A user's variables for their own dbt project must not steer this one.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DBT_")}
    environment.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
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
