from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import flexcast
from features.calendar import DAY, HOUR
from pipelines.offers.schedule import schedule_offers
from pipelines.offers.standing import schedule_record, standing_schedules
from pipelines.outcome import start_run
from pipelines.publish import retention
from pipelines.reschedule import reschedule, watch
from storage.runs import Run
from storage.serving.publications import ServingDatabase
from storage.settings import Settings
from storage.workspace import Workspace
from studies import plug_in
from tests.market.offers.making import START, frame, offer, price_rows, store
from tests.support import write_portfolio

pytestmark = pytest.mark.slow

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
    assert "the dearest known price: 3" in run.notes()[0]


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
    weekly_headroom(tmp_path, headroom_kw)
    assert sorted(times(scheduled())[:2]) == ["14 21:00"] * (2 - moved) + ["14 22:00"] * moved


def weekly_headroom(home, kw):
    weekly = begin(home, "substations", day=-3)
    rows = pd.DataFrame({"substation_id": ["s"], "headroom_kw": [np.full(48, kw)]})
    weekly.save("headroom_by_clock", rows)
    publish(weekly)


def test_no_offer_loses_money_to_make_room_for_another(scheduled, tmp_path):
    """The large one would gain more at 22:00 than the small one would lose by leaving it."""
    weekly_headroom(tmp_path, 3)
    offers = [offer([1], at=22 * 60, shifts=1), offer([2], at=21 * 60, shifts=2)]
    assert times(scheduled(offers=offers)) == ["14 22:00", "14 21:00"]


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
        assert watch(workspace) == unseen
    reschedule(first := begin(tmp_path, "schedule", SPOT[:48]), START - 8 * HOUR)
    assert (times(daily), watch(workspace)) == (["14 22:00"] * 3, [])

    reschedule(begin(tmp_path, "schedule", []), START - 7 * HOUR)
    assert times(daily) == ["14 22:00"] * 3
    reschedule(begin(tmp_path, "schedule"), START + 16 * HOUR)
    assert times(daily) == ["15 05:00"] * 3
    assert schedule_record(serving, serving.record(), first=True)["run_id"] == first.id
    assert times(scheduled(spot=[])) == []  # new offers outdate the old ones' schedule


def test_python_gets_the_schedules_that_stand(scheduled, tmp_path, monkeypatch):
    monkeypatch.setattr("flexcast.notebook.rebuild_if_outdated", lambda _: None)
    scheduled(spot=[]).workspace.write_record()
    reschedule(later := begin(tmp_path, "schedule"), START - 8 * HOUR)
    for table in ("schedules", "aggregates"):
        assert set(flexcast.open(tmp_path).table(table)["run_id"]) == {later.id}


@pytest.mark.parametrize(("limits_kw", "last"), [({}, "15 05:00"), ({"s": 2}, "14 22:00")])
def test_tomorrows_prices_move_what_has_not_opened_today(scheduled, tmp_path, limits_kw, last):
    """`o0` has opened, and takes all that the limit allows at 05:00."""
    offers = [offer([0] * 30 + [1], at=14 * 60), NIGHT]
    daily = scheduled(offers=offers)
    publish(begin(tmp_path, "daily", day=1))
    reschedule(begin(tmp_path, "schedule", day=1, limits_kw=limits_kw), START + 16 * HOUR)
    assert times(daily)[-2:] == ["15 05:00", last]


@pytest.mark.parametrize(("spot", "kept"), [(SPOT, "14 22:00"), ([], "14 15:00")])
def test_an_offer_that_has_opened_keeps_its_start(scheduled, tmp_path, spot, kept):
    daily = scheduled(offers=[offer([1], at=15 * 60, shifts=30), NIGHT], spot=spot)
    reschedule(begin(tmp_path, "schedule"), START + 16 * HOUR)
    assert times(daily) == [kept, "15 05:00"]


@pytest.mark.parametrize(
    ("limits_kw", "kwh"),
    [({}, [0, 2, 0, 1]), ({"s": 2}, [0, 2, 0, 1]), ({"s": 0.5}, [0, 2, 1, 0])],
    ids=["free", "a limit that only the past broke", "a limit that cannot be kept"],
)
def test_an_event_on_the_day_moves_what_a_heat_pump_has_left(scheduled, tmp_path, limits_kw, kwh):
    pump = store([0] * 4, [2] * 4, [0, 0, 0, 3], [3] * 4, at=21 * 60, slice_usual_kwh=[2, 1, 0, 0])
    spot = [90] * 43 + [50, 60, 70, 90, 90]
    daily = scheduled(offers=[pump], spot=spot)
    event = {"status": "dispatched", "end_ts": START + 22.5 * HOUR}
    later = begin(tmp_path, "schedule", [0] * 43 + spot[43:], event, limits_kw=limits_kw)
    reschedule(later, START + 21.6 * HOUR)
    assert list(daily.load("schedules")["kwh"]) == pytest.approx([0, 2, 1, 0])
    assert list(later.load("schedules")["kwh"]) == pytest.approx(kwh)


def test_an_event_that_comes_during_a_run_is_still_unseen(scheduled, tmp_path):
    workspace = scheduled().workspace
    tomorrow = begin(tmp_path, "daily", day=1)
    tomorrow.save("offers", frame(offer([1], at=30 * 60)).drop(columns="location"))
    publish(tomorrow)
    run = begin(tmp_path, "schedule", day=1)
    events = "event_id,start,end,direction\ne,2025-01-15T17:00Z,2025-01-15T18:00Z,turn_down\n"
    write_portfolio(tmp_path / "data", events=events)
    assert watch(workspace) == [1]
    reschedule(run, START + 16 * HOUR)
    assert watch(workspace) == [1]


def test_prices_of_hours_that_have_passed_start_nothing(tmp_path):
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    daily = begin(tmp_path, "daily", day=(now.date() - START.date()).days)
    daily.save("offers", frame(NIGHT))
    publish(daily)
    for start, unseen in [(now - HOUR, []), (now + HOUR, [2])]:
        write_portfolio(tmp_path / "data", prices=price_rows([1, 2], start=start))
        assert watch(daily.workspace) == unseen


def test_the_first_schedule_is_kept_for_as_long_as_it_is_served(scheduled, tmp_path, monkeypatch):
    workspace, runs = scheduled(spot=[]).workspace, []
    for hour in (-8, -7, -6):
        runs.append(begin(tmp_path, "schedule"))
        reschedule(runs[-1], START + hour * HOUR)
    monkeypatch.setattr(retention, "GRACE", -DAY)
    retention._remove_folders(workspace, ServingDatabase(workspace), START.date())
    assert [run.has("aggregates") for run in runs] == [True, False, True]


@pytest.mark.parametrize(
    ("ready_by", "limit_kw", "note"),
    [("07:00", 7, ""), ("7am", 7, "ready_by"), ("07:00", 6, "substation")],
)
def test_a_car_waits_unless_its_deadline_or_its_limit_is_in_doubt(
    tmp_path, monkeypatch, ready_by, limit_kw, note
):
    run = begin(tmp_path, "daily", limits_kw={"s": limit_kw})
    car = {"asset_class": "ev", "power_kw": 7.0, "ready_by": ready_by, "is_control": False}
    car |= {"is_substation": False, "enrolled_from": date.min, "enrolled_to": date.max}
    car |= {"export_limit_kw": 0}
    tables, starts = run.marts.tables, pd.date_range(end=START - 6 * HOUR, periods=30, freq="D")
    tables["unit_history"] = tables["unit_history"][:1].assign(**car)
    stays = {"start_ts": starts, "end_ts": starts + 15 * HOUR}
    tables["device_runs"] = pd.DataFrame({"unit_id": "o0", "kwh": 3.0} | stays)
    monkeypatch.setattr(plug_in.Marts, "open", lambda workspace: run.marts)
    plan = plug_in.plan_plug_in(run.workspace, "o0", START + 18 * HOUR)
    assert bool(plan.pauses) == (not note)
    assert note in " ".join(plan.notes)
