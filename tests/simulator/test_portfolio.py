from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, HALF_HOUR, Calendar
from simulator import portfolio, simulate
from simulator.events import response_share
from simulator.meters import ERROR_CODE_KWH
from storage.errors import BadInputError
from storage.tables import TABLES

LAST_DAY = date(2024, 11, 20)  # the sixty days before it hold a clock change
ARGUMENTS = {"homes": 30, "days": 60, "seed": 1, "last_day": LAST_DAY}
CALENDAR = Calendar()
HOURLY, DEAD = "home-000007", "home-000013"


def read(folder, table):
    (path,) = folder.glob(f"{table}*")
    if path.suffix != ".csv":
        return pd.read_parquet(path)
    return pd.read_csv(path, parse_dates=["start", "end"] if table == "events" else None)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def clean_readings(folder):
    rows = read(folder, "readings").drop_duplicates()
    rows = rows[(rows.ts.dt.second == 0) & (rows.kwh != ERROR_CODE_KWH)]
    return rows.pivot(index="ts", columns="unit_id", values="kwh")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    simulate(folder, **ARGUMENTS)
    return folder


@pytest.mark.parametrize(
    "table", ["readings", "units", "events", "participation", "weather", "prices", "runs"]
)
def test_tables_have_the_columns_of_the_interface(folder, table):
    rows, columns = read(folder, table), TABLES[table].columns
    assert set(rows) <= {column.name for column in columns}
    assert rows[[c.name for c in columns if c.is_required]].notna().all(axis=None)


def test_the_folder_says_that_it_is_simulated_and_how(folder):
    marker = (folder / "SIMULATED.txt").read_text()
    assert "simulated" in marker
    assert "homes=30 days=60 seed=1 last_day=2024-11-20" in marker


def test_each_table_reaches_as_far_as_it_would_be_known(folder):
    def last_period(days_ahead):
        return CALENDAR.at(LAST_DAY + (days_ahead + 1) * DAY) - HALF_HOUR

    weather = read(folder, "weather")
    forecasts = weather.dropna()
    assert len(clean_readings(folder)) == 60 * 48 + 2
    assert clean_readings(folder).index.max() == last_period(0)
    assert weather[weather.issued_at.isna()].ts.max() == last_period(0)
    assert forecasts.ts.max() == last_period(3)
    assert (forecasts.ts - forecasts.issued_at).between("19h", "44h").all()
    assert read(folder, "prices").ts.max() == last_period(2)
    assert CALENDAR.day_of(read(folder, "runs").start.max()) == LAST_DAY + DAY


def test_the_seed_decides_every_byte(folder, tmp_path):
    simulate(tmp_path, **ARGUMENTS | {"seed": 2})
    assert not read(tmp_path, "readings").equals(read(folder, "readings"))
    simulate(tmp_path, **ARGUMENTS)
    assert contents(tmp_path) == contents(folder)


def test_later_days_leave_earlier_readings_as_they_were(folder, tmp_path):
    simulate(tmp_path, **ARGUMENTS | {"days": 65, "last_day": LAST_DAY + 5 * DAY})
    before, after = (
        rows[(rows.ts < CALENDAR.at(LAST_DAY + DAY)) & (rows.unit_id != DEAD)].to_numpy()
        for rows in (read(folder, "readings"), read(tmp_path, "readings"))
    )
    np.testing.assert_array_equal(before, after)


def test_events_never_overlap_and_end_with_a_planned_turn_down(folder):
    events = read(folder, "events")
    assert (events.start.iloc[1:].to_numpy() > events.end.iloc[:-1].to_numpy()).all()
    assert set(events.direction) == {"turn_down", "turn_up"}
    assert events.iloc[-1].direction == "turn_down"
    assert events.iloc[-1].start == pd.Timestamp("2024-11-22T17:00Z")


def test_the_true_response_and_rebound_are_the_change_in_true_demand(folder):
    truth = read(folder, "truth/response").merge(read(folder, "events"))
    demand = read(folder, "truth/demand").set_index(["gsp_group", "ts"]).sort_index()
    for row in truth.itertuples():
        change = (demand.kwh - demand.baseline_kwh)[row.gsp_group]
        asked = change if row.direction == "turn_up" else -change
        assert row.response_kwh > row.rebound_kwh > 0
        assert asked[row.start : row.end - HALF_HOUR].sum() == pytest.approx(row.response_kwh, 1e-3)
        assert -asked[row.end : row.end + 3 * HALF_HOUR].sum() == pytest.approx(
            row.rebound_kwh, 1e-3
        )


def test_meters_add_up_to_the_true_demand_in_events_too(folder):
    homes = read(folder, "units").query("asset_class == 'household' and not is_control")
    metered = clean_readings(folder)[homes.query("gsp_group == '_A'").unit_id].dropna().sum(axis=1)
    truth = read(folder, "truth/demand").query("gsp_group == '_A'").set_index("ts")
    truth = truth.loc[metered.index]
    assert (truth.kwh - truth.baseline_kwh).abs().max() > 0.1
    np.testing.assert_allclose(metered, truth.kwh, atol=0.005)


def test_only_the_homes_listed_for_an_event_answer_it(folder):
    listed = read(folder, "participation").merge(read(folder, "units"))
    counts = listed.groupby(["event_id", "gsp_group"]).size()
    truth = read(folder, "truth/response").set_index(["event_id", "gsp_group"])
    assert not listed.is_control.any()
    assert truth.homes[counts.index].tolist() == counts.tolist()


def test_the_response_rises_with_price_and_notice():
    shares = [response_share("turn_down", *terms) for terms in [(0, 1), (0.2, 1), (1, 1), (1, 24)]]
    assert 0 == shares[0] < shares[1] < shares[2] < shares[3] < 0.5


def test_a_cycle_is_inside_its_homes_meter(tmp_path, monkeypatch):
    for other in ("household_kwh", "heat_pump_kwh", "solar_kwh"):
        real = getattr(portfolio, other)
        monkeypatch.setattr(portfolio, other, lambda *args, real=real: 0 * real(*args))
    simulate(tmp_path, **ARGUMENTS | {"days": 3})
    runs = read(tmp_path, "runs").merge(read(tmp_path, "units"))
    runs = runs[runs.start < CALENDAR.at(LAST_DAY + DAY)]
    metered = clean_readings(tmp_path).sum()
    expected = runs.groupby("parent_unit_id").kwh.sum().reindex(metered.index, fill_value=0)
    assert set(runs.asset_class) == {"ev", "dishwasher", "washing_machine"}
    np.testing.assert_allclose(metered, expected, atol=0.02)


def test_the_feed_has_every_kind_of_fault(folder):
    rows, clean = read(folder, "readings"), clean_readings(folder)
    assert 0 < rows.duplicated().mean() < 0.001
    assert 0 < (rows.ts.dt.second != 0).mean() < 0.001
    assert 0 < (rows.kwh == ERROR_CODE_KWH).mean() < 0.001
    assert 0 < clean["home-000000"].isna().mean() < 0.1
    assert set(clean[HOURLY].dropna().index.minute) == {0}
    assert CALENDAR.day_of(clean[DEAD].last_valid_index()) == LAST_DAY - 10 * DAY


def test_chunks_hold_different_homes(tmp_path, monkeypatch):
    monkeypatch.setattr(portfolio, "CHUNK_HOMES", 4)
    simulate(tmp_path, **ARGUMENTS | {"homes": 9, "days": 2})
    assert clean_readings(tmp_path).sum().nunique() == 9


def test_a_smaller_simulation_replaces_a_larger_one_and_keeps_other_files(tmp_path):
    simulate(tmp_path, **ARGUMENTS | {"homes": 501, "days": 2})
    (tmp_path / "notes.txt").write_text("mine")
    simulate(tmp_path, **ARGUMENTS | {"homes": 1, "days": 1})
    assert set(read(tmp_path, "readings").unit_id) == {"home-000000"}
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("target", [".", "units.csv", "units.csv/inside"])
def test_other_peoples_files_are_not_overwritten(tmp_path, target):
    (tmp_path / "units.csv").write_text("real")
    with pytest.raises(BadInputError, match="folder"):
        simulate(tmp_path / target, **ARGUMENTS)
    assert list(contents(tmp_path).values()) == [b"real"]


@pytest.mark.parametrize(
    "bad", [{"homes": 0}, {"days": -1}, {"days": 10**6}, {"seed": -1}, {"last_day": date.max}]
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, bad):
    with pytest.raises(BadInputError, match="Give"):
        simulate(tmp_path / "new", **ARGUMENTS | bad)
    assert not (tmp_path / "new").exists()
