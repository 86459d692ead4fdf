import json
import shutil
from datetime import timedelta
from functools import partial

import pandas as pd
import pytest

from tests.pipelines.settle.fixtures import later  # noqa: F401
from tests.serving.curious import KEYS, api_of, changes, read_everything
from tests.support import LAST_DAY, heat_pump_readings, process, write_portfolio

ODD_NAMES = ["<script>window.hacked=1</script>", "=1+1"]


def allow_small_bids(home):
    """So few homes could not reach the 100 kW that a bid for `dfs` needs."""
    (home / "products").mkdir()
    (home / "products" / "dfs.toml").write_text("[bidding]\nmin_kw = 0.1\nstep_kw = 0.1")


@pytest.fixture(scope="session")
def served_home(built_once, published_home, simulated_portfolio):
    """A week on, with GSPs and zones, a heat pump, and two oddly named homes in a tiny group.

    It has the curious reader's `changes` too, and `watched.json` has what was read before them.
    """

    def build(home):
        shutil.copytree(published_home, home, ignore=shutil.ignore_patterns("*-wal", "*-shm"))
        watched = {name: read_everything(api_of(home, *scopes)) for name, scopes in KEYS.items()}
        units = pd.read_csv(simulated_portfolio / "units.csv")
        units = units[units["asset_class"] == "household"]
        units["gsp"] = units["gsp_group"] + (units.index % 2).astype(str)
        units["zone"] = units["gsp_group"].map({"_A": "south"}).fillna("north")
        added = pd.DataFrame({"unit_id": [*ODD_NAMES, "pump"], "gsp_group": ["_Z", "_Z", "_A"]})
        added["asset_class"] = ["household", "household", "heat_pump"]
        old = pd.read_parquet(simulated_portfolio / "readings")
        changed, watched["secrets"] = changes(units, old)
        one = old.query("unit_id == 'home-000002'")
        pump, weather = heat_pump_readings("pump", LAST_DAY - timedelta(48), 51)
        added["zone"] = [None, None, "by-the-pump"]
        folder = write_portfolio(
            home / "more",
            units=pd.concat([changed.pop("units"), added]).to_csv(index=False),
            readings=pd.concat(
                [changed.pop("readings"), *(one.assign(unit_id=name) for name in ODD_NAMES), pump]
            ),
            weather=weather.assign(location="by-the-pump"),
            **changed,
        )
        as_of = f"{LAST_DAY + timedelta(2)}T12:00+00:00"
        done = process(home, folder, as_of, module="tests.serving.every_job")
        assert done.code == 0, done.err
        (home / "watched.json").write_text(json.dumps(watched | {"progress": done.err}))

    return built_once("served", build)


@pytest.fixture
def home(served_home, tmp_path):
    return shutil.copytree(served_home, tmp_path / "home")


@pytest.fixture
def client(home):
    """`client(*scopes)` calls the API with a new key."""
    return partial(api_of, home)
