from dataclasses import dataclass
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pipelines.offers.schedule import schedule_offers
from storage.runs import Run
from storage.settings import Settings
from storage.workspace import Workspace
from tests.market.offers.making import START, frame, offer, price_rows

# Cheapest at 02:00. The next day is cheaper still at 05:00, which nobody could have known.
SPOT = [90] * 4 + [10] + [90] * 39 + [60] + [90] * 13 + [-99] + [90] * 37
NIGHT = offer([1], at=21 * 60, shifts=20)


@dataclass(eq=False)
class FewMarts:
    tables: dict
    version = SimpleNamespace(number=1, tables={})

    def table(self, name, where=None):
        rows = pa.Table.from_pandas(self.tables[name])
        return (rows if where is None else rows.filter(where)).to_pandas()


@pytest.fixture
def scheduled(tmp_path):
    def run_step(spot=SPOT, **settings):
        offers = frame(NIGHT, NIGHT, NIGHT).drop(columns="location")
        units = offers[["unit_id"]].assign(
            gsp_group="_C",
            substation_id=["s", "s", None],
            asset_class="dishwasher",
            power_kw=np.nan,
            valid_from=date.min,
            valid_to=date.max,
        )
        starts = pd.date_range(end=START - pd.Timedelta("1D"), periods=5, freq="3h")
        runs = pd.DataFrame({"unit_id": "o0", "start_ts": starts, "kwh": 1.0})
        runs["end_ts"] = starts + pd.Timedelta("1h")
        marts = FewMarts({"unit_history": units, "prices": price_rows(spot), "device_runs": runs})
        run = Run.begin(
            Workspace(tmp_path, Settings(scheduling=settings)), "r", START.date(), marts
        )
        run.save("offers", offers)
        schedule_offers(run)
        return run

    return run_step


def times(run):
    return sorted(run.load("schedules")["ts"].dt.strftime("%d %H:%M"))


def test_the_days_prices_stand_in_for_the_night_after_it(scheduled):
    run = scheduled()
    assert times(run) == ["15 02:00"] * 3
    assert not run.load("schedules")["is_price_known"].any()
    (whole,) = run.load("aggregates").to_dict("records")
    assert (whole["members"], whole["location"], list(whole["slice_kwh"])) == (3, "_C", [3])
    assert set(run.load("schedules")["aggregate_id"]) == {whole["aggregate_id"]}
    assert "repeated for them: 3" in run.notes()[0]


@pytest.mark.parametrize(
    ("given", "note"),
    [
        ({"spot": []}, "there are no prices for 2025-01-14"),
        ({"spot": SPOT[:40]}, "missing from 2025-01-14T20:00:00Z"),
        ({"repeat_prices": False}, "the prices end before they do: 3"),
    ],
)
def test_without_prices_it_says_so_and_saves_nothing(scheduled, given, note):
    run = scheduled(**given)
    assert not run.has("schedules")
    assert note in run.notes()[0]


def test_a_substations_limit_spreads_its_own_devices(scheduled):
    run = scheduled(limits_kw={"s": 2})
    assert times(run) == ["14 22:00", "15 02:00", "15 02:00"]
    assert run.load("aggregates")["aggregate_id"].is_unique


def test_a_limit_that_cannot_be_kept_is_reported_and_the_rest_are_scheduled(scheduled):
    run = scheduled(limits_kw={"s": 1, "typo": 5})
    assert run.load("schedules")["offer_id"].tolist() == ["o2"]
    assert "typo" in run.notes()[1]
    assert "at 's' are not scheduled" in run.notes()[2]
    assert "2 kW would do" in run.notes()[2]


def test_comfort_holds_back_a_device_that_is_soon_needed_again(scheduled):
    assert times(scheduled(objective="comfort", max_members=1)) == ["14 22:00"] + ["15 02:00"] * 2
