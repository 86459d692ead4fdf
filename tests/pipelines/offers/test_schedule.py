from dataclasses import dataclass
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from features.calendar import DAY, HOUR
from pipelines.offers.schedule import schedule_offers
from pipelines.offers.standing import schedule_record, standing_schedules
from pipelines.outcome import start_run
from pipelines.reschedule import fetch_prices, reschedule, unseen_loads
from storage.runs import Run
from storage.serving.publications import ServingDatabase
from storage.settings import Settings
from storage.workspace import Workspace
from tests.market.offers.making import START, frame, offer, price_rows
from tests.support import write_portfolio

# Cheapest at 22:00. The next day is cheaper still at 05:00, which nobody knows the day before.
SPOT = [90] * 44 + [60] + [90] * 13 + [-99] + [90] * 37
NIGHT = offer([1], at=21 * 60, shifts=20)
EVENT = {"event_id": "e", "start_ts": START + 22 * HOUR, "end_ts": START + 23 * HOUR}
EVENT |= {"first_date": START.date(), "last_date": START.date(), "direction": "turn_down"}
EVENT |= {"price_per_kwh": np.nan, "revenue_per_kwh": np.nan, "status": "called"}


@dataclass(eq=False)
class FewMarts:
    tables: dict
    folder: Path
    version = SimpleNamespace(number=1, tables={}, is_simulated=False)

    def table(self, name, where=None):
        rows = pa.Table.from_pandas(self.tables[name])
        return (rows if where is None else rows.filter(where)).to_pandas()

    def paths(self, name):
        self.tables[name].to_parquet(path := self.folder / f"{name}.parquet")
        return [str(path)]


def begin(home, job, spot=SPOT, event=(), day=0, **settings):
    """Three dishwashers. `o0` and `o1` share a substation, and only `o0` is in the event."""
    units = pd.DataFrame({"unit_id": ["o0", "o1", "o2"], "substation_id": ["s", "s", None]}).assign(
        gsp_group="_C",
        asset_class="dishwasher",
        power_kw=np.nan,
        valid_from=date.min,
        valid_to=date.max,
    )
    starts = pd.date_range(end=START - DAY, periods=5, freq="3h")
    tables = {
        "unit_history": units,
        "prices": price_rows(spot),
        "device_runs": units[:1][["unit_id"]].merge(
            pd.DataFrame({"start_ts": starts, "end_ts": starts + HOUR, "kwh": 1.0}), "cross"
        ),
        "events": pd.DataFrame([EVENT | dict(event)]),
        "event_units": pd.DataFrame([{"event_id": "e", "unit_id": "o0", "is_member": True}]),
    }
    workspace = Workspace(home, Settings(scheduling=settings, data="data"))
    run_id = start_run(workspace, job)
    return Run.begin(workspace, run_id, START.date() + day * DAY, FewMarts(tables, home))


def publish(run):
    ServingDatabase(run.workspace).publish(run.id, run.day, {})


@pytest.fixture
def scheduled(tmp_path):
    def run_step(*, offers=(NIGHT,) * 3, **given):
        run = begin(tmp_path, "daily", **given)
        run.save("offers", frame(*offers).drop(columns="location"))
        schedule_offers(run)
        publish(run)
        return run

    return run_step


def times(run):
    return list(standing_schedules(run.workspace, START.date())["ts"].dt.strftime("%d %H:%M"))


def test_nothing_moves_to_a_time_that_has_no_price_yet(scheduled):
    run = scheduled(spot=[10, *SPOT[1:]])
    assert times(run) == ["14 22:00"] * 3
    assert run.load("schedules")["is_price_known"].all()
    (whole,) = run.load("aggregates").to_dict("records")
    assert (whole["members"], whole["location"], list(whole["slice_kwh"])) == (3, "_C", [3])
    assert set(run.load("schedules")["aggregate_id"]) == {whole["aggregate_id"]}
    assert "move only within them: 3" in run.notes()[0]


@pytest.mark.parametrize(
    ("spot", "note"),
    [([], "there are no prices for 2025-01-14"), (SPOT[:40], "missing from 2025-01-14T20:00:00Z")],
)
def test_without_prices_it_says_so_and_saves_nothing(scheduled, spot, note):
    run = scheduled(spot=spot)
    assert not run.has("schedules")
    assert note in run.notes()[0]


@pytest.mark.parametrize(
    ("event", "time"),
    [
        ({}, "14 21:00"),
        ({"price_per_kwh": 0.02, "revenue_per_kwh": 1}, "14 22:00"),
        ({"revenue_per_kwh": 0.04}, "14 21:00"),
        ({"direction": "turn_up", "start_ts": START + 22.5 * HOUR}, "14 22:30"),
    ],
)
def test_a_dispatched_event_moves_its_own_devices_if_it_pays(scheduled, event, time):
    run = scheduled(event=event | {"status": "dispatched"})
    assert times(run) == [time, "14 22:00", "14 22:00"]


def test_a_substations_limit_spreads_its_own_devices(scheduled):
    assert sorted(times(scheduled(limits_kw={"s": 2}))) == ["14 21:00", "14 22:00", "14 22:00"]


@pytest.mark.parametrize(("headroom_kw", "moved"), [(-5, 0), (2, 1), (4, 2), (np.nan, 2)])
def test_schedules_add_no_more_than_a_substations_headroom(scheduled, tmp_path, headroom_kw, moved):
    weekly = begin(tmp_path, "substations", day=-3)
    rows = pd.DataFrame({"substation_id": ["s"], "headroom_kw": [np.full(48, headroom_kw)]})
    weekly.save("headroom_by_clock", rows)
    publish(weekly)
    assert sorted(times(scheduled())[:2]) == ["14 21:00"] * (2 - moved) + ["14 22:00"] * moved


def test_a_limit_that_cannot_be_kept_is_reported_and_the_rest_are_scheduled(scheduled):
    run = scheduled(limits_kw={"s": 1, "typo": 5})
    assert run.load("schedules")["offer_id"].tolist() == ["o2"]
    assert "typo" in run.notes()[0]
    assert "at 's' are not scheduled" in run.notes()[1]
    assert "2 kW would do" in run.notes()[1]


def test_comfort_holds_back_a_device_that_is_soon_needed_again(scheduled):
    run = scheduled(spot=[*SPOT[:47], 0], objective="comfort")
    assert times(run) == ["14 22:00"] + ["14 23:30"] * 2


def test_prices_that_come_later_are_seen_once_and_scheduled_on(scheduled, tmp_path):
    daily = scheduled(spot=[])
    workspace, serving = daily.workspace, ServingDatabase(daily.workspace)
    for start, unseen in [(START - DAY, []), (START, [2])]:
        write_portfolio(tmp_path / "data", prices=price_rows(SPOT[:48], start=start))
        fetch_prices(workspace)
        assert unseen_loads(workspace) == unseen
    reschedule(first := begin(tmp_path, "schedule", SPOT[:48]), START - 8 * HOUR)
    assert (times(daily), unseen_loads(workspace)) == (["14 22:00"] * 3, [])

    reschedule(begin(tmp_path, "schedule", []), START - 7 * HOUR)
    assert times(daily) == ["14 22:00"] * 3
    reschedule(begin(tmp_path, "schedule"), START + 16 * HOUR)
    assert times(daily) == ["15 05:00"] * 3
    assert schedule_record(serving, serving.record(), first=True)["run_id"] == first.id
    assert times(scheduled(spot=[])) == []  # new offers outdate the old ones' schedule


@pytest.mark.parametrize(("limits_kw", "last"), [({}, "15 05:00"), ({"s": 2}, "14 22:00")])
def test_tomorrows_prices_move_what_has_not_opened_today(scheduled, tmp_path, limits_kw, last):
    """`o0` has opened, and takes all that the limit allows at 05:00."""
    offers = [offer([0] * 30 + [1], at=14 * 60), NIGHT]
    daily = scheduled(offers=offers)
    publish(begin(tmp_path, "daily", day=1))
    reschedule(begin(tmp_path, "schedule", day=1, limits_kw=limits_kw), START + 16 * HOUR)
    assert times(daily)[-2:] == ["15 05:00", last]


@pytest.mark.parametrize(("spot", "kept"), [(SPOT, ["14 22:00"]), ([], [])])
def test_an_offer_that_has_opened_is_left_as_it_was(scheduled, tmp_path, spot, kept):
    daily = scheduled(offers=[offer([1], at=15 * 60, shifts=30), NIGHT], spot=spot)
    reschedule(begin(tmp_path, "schedule"), START + 16 * HOUR)
    assert times(daily) == [*kept, "15 05:00"]
