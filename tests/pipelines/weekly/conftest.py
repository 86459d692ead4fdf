import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from simulator import simulate
from storage.marts import Marts
from storage.runs import Run
from storage.workspace import Workspace
from tests.support import load_workspace

LAST_DAY = date(2024, 11, 10)  # the five weeks to it hold the day of 50 half hours
ODD_SUBSTATIONS = "empty,0,0,0,0,0,0,\nmiscounted,10,0,9,9,0,20,50\ntiny,2,0,2,0,0,9,\n"


def planted_homes():
    """A timer at 07:00 by the wall clock, and the same with three evening spikes besides."""
    ts = pd.date_range("2024-10-07", "2024-11-11", freq="30min", tz="Europe/London")[:-1]
    timer = pd.DataFrame({"unit_id": "timer", "ts": ts, "kwh": np.where(ts.hour == 7, 2, 0.1)})
    spikes = ["10-09 16:30", "10-22 18:00", "11-03 21:00"]
    spiky = timer.assign(
        unit_id="=spiky", kwh=timer.kwh + 3 * ts.strftime("%m-%d %H:%M").isin(spikes)
    )
    estimated = timer.assign(unit_id="estimated", is_estimated=True)
    return pd.concat([timer, spiky, estimated]).fillna({"is_estimated": False})


@pytest.fixture(scope="session")
def network_home(built_once):
    """Simulated homes in two shards, and 16 substations, with some awkward ones added."""

    def build(folder):
        data, home = folder / "data", folder / "home"
        simulate(data, homes=40, days=35, seed=2, last_day=LAST_DAY, substations=16)
        planted_homes().astype({"is_estimated": bool}).to_parquet(data / "readings/planted.parquet")
        with (data / "substations.csv").open("a") as file:
            file.write(ODD_SUBSTATIONS)
        home.mkdir()
        (home / "flexcast.toml").write_text("units_per_shard = 30\n")
        load_workspace(home, data)

    return built_once("network", build) / "home"


@pytest.fixture(scope="session")
def weekly_run(network_home, tmp_path_factory):
    home = shutil.copytree(network_home, tmp_path_factory.mktemp("weekly") / "home")
    workspace = Workspace.open(home)
    return Run.begin(workspace, "weekly", date(2024, 11, 12), Marts.open(workspace))
