"""Run each DAG whose results the API serves, in one process."""

import sys
from pathlib import Path

from flexcast.services.embedded import run_dags
from storage.workspace import Workspace

home, data, as_of = sys.argv[1:]
run_dags(
    Workspace.open(Path(home)),
    flexcast_daily={"data": data},
    flexcast_score={},
    flexcast_substations={},
    flexcast_intraday={"as_of": as_of},
)
