import pandas as pd
import pytest

from pipelines.ingest import parts
from pipelines.ingest.loading import ingest
from storage.errors import BadInputError
from storage.files import write_text
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.support import readings, write_portfolio

pytestmark = pytest.mark.slow

DAY = "2024-01-08"


@pytest.fixture
def workspace(tmp_path):
    return Workspace.open(tmp_path / "home", create=True)


@pytest.fixture
def load(workspace, tmp_path):
    def load(folder="in", **tables):
        return ingest(workspace, [write_portfolio(tmp_path / folder, **tables)])

    return load


def kept(workspace):
    return RawLake(workspace).latest("readings").sort_values(["unit_id", "ts"])


def reasons(workspace):
    return list(RawLake(workspace).quarantine()["reason"])


def test_the_same_file_twice_changes_nothing(workspace, load):
    rows = readings("a", DAY, [0.1, 0.2])
    load(readings=rows)
    files = sorted(workspace.lake.rglob("*"))
    assert load(readings=rows).repeats == 1
    assert load("a copy", readings=rows).repeats == 1
    assert sorted(workspace.lake.rglob("*")) == files


def test_a_folder_s_name_is_no_pattern_that_matches_another_workspace(tmp_path):
    write_text(tmp_path / "home1" / "scratch" / "ingest" / "0.parquet", "another's rows")
    workspace = Workspace.open(tmp_path / "home[1]", create=True)
    ingest(workspace, [write_portfolio(tmp_path / "in", readings=readings("a", DAY, [0.1, 0.2]))])
    assert list(kept(workspace)["kwh"]) == [0.1, 0.2]


def test_a_column_of_ids_does_not_split_the_history_of_a_meter_named_by_its_file(
    workspace, tmp_path
):
    (path := tmp_path / "home.csv").write_text(f"time,kwh\n{DAY} 00:00,1\n{DAY} 00:30,1\n")
    ingest(workspace, [path])
    path.write_text(f"NMI,time,kwh\n41,{DAY} 01:00,1\n")
    assert "--unit-id home" in ingest(workspace, [path]).refusals[0]
    ingest(workspace, [path], overrides={"unit_id": "home"})
    assert list(kept(workspace)["unit_id"]) == ["home"] * 3


def test_a_correction_wins_and_the_first_value_can_still_be_traced(workspace, load):
    load(readings=readings("a", DAY, [0.0, 0.2]))
    load("later", readings=readings("a", DAY, [0.4]))
    assert kept(workspace)[["kwh", "load_id"]].values.tolist() == [[0.4, 2], [0.2, 1]]
    raw = RawLake(workspace)
    first = raw.loads[0]
    assert list(pd.read_parquet(raw.folder(first) / first.parts[0].name)["kwh"]) == [0.0, 0.2]


def test_a_file_put_back_as_it_was_is_a_correction(workspace, load):
    for kwh in (0.1, 0.9, 0.1):
        load(readings=readings("a", DAY, [kwh, 0.2]))
    assert list(kept(workspace)["kwh"]) == [0.1, 0.2]


@pytest.mark.parametrize("units", [{}, {"units": "unit_id,asset_class\na,household\n"}])
def test_error_codes_are_quarantined_by_a_ceiling(workspace, load, units):
    load(readings=readings("a", DAY, [0.2, 4294967.295, 4295.103, 0.3]), **units)
    assert list(kept(workspace)["kwh"]) == [0.2, 0.3]
    assert ["ceiling of 70 kW" in reason for reason in reasons(workspace)] == [True, True]


def test_the_ceiling_follows_what_is_declared(workspace, load):
    units = "unit_id,asset_class,homes,power_kw\nblock,aggregate,100,\ncar,ev,,7\n"
    rows = pd.concat([readings("block", DAY, [400, 3600]), readings("car", DAY, [3.5, 3.6])])
    load(units=units, readings=rows)
    assert list(kept(workspace)["kwh"]) == [400, 3.5]


def test_a_large_meter_of_undeclared_kind_is_judged_by_its_own_use(workspace, load):
    load(readings=readings("school", DAY, [90, 110, 100, 1e6, 95]))
    assert list(kept(workspace)["kwh"]) == [90, 110, 100, 95]


def test_a_row_off_the_grid_is_quarantined_and_a_duplicate_dropped(workspace, load):
    rows = readings("a", DAY, [0.1] * 20)
    load(readings=pd.concat([rows, rows[:1], readings("a", f"{DAY} 03:17", [5.0])]))
    assert list(kept(workspace)["kwh"]) == [0.1] * 20
    assert reasons(workspace) == ["off the meter's grid of times"]


def test_two_values_for_one_time_in_one_file_are_both_quarantined(workspace, load):
    load(readings=pd.concat([readings("a", DAY, [0.1, 0.2, 0.3]), readings("a", DAY, [0.7])]))
    assert list(kept(workspace)["kwh"]) == [0.2, 0.3]
    assert ["another value" in reason for reason in reasons(workspace)] == [True, True]


def test_a_lone_late_reading_takes_its_meters_known_step(workspace, load):
    load(readings=readings("a", DAY, [1.0] * 48, minutes=60))
    load("later", readings=readings("a", "2024-01-12", [1.0]))
    assert set(kept(workspace)["step_minutes"]) == {60}


def test_a_bad_row_is_kept_with_its_place_and_text(workspace, load):
    good = "".join(f"a,{DAY}T0{hour}:00Z,0.5\n" for hour in range(9))
    load(readings=f"unit_id,ts,kwh\n{good}a,{DAY}T09:00Z,oops\n")
    (row,) = RawLake(workspace).quarantine().itertuples()
    assert (row.source_row, row.unit_id) == (11, "a")
    assert "oops" in row.raw


def test_a_bad_file_loads_nothing_of_itself_and_blocks_no_other(workspace, load):
    ingested = load(readings=readings("a", DAY, [0.1]), events="event_id,colour\n1,red\n")
    assert [each.table for each in RawLake(workspace).loads] == ["readings"]
    with pytest.raises(BadInputError, match=r"events\.csv"):
        ingested.raise_refusals()


def test_each_file_of_a_load_knows_what_the_earlier_ones_showed(workspace, tmp_path):
    files = [
        readings("hourly", DAY, [1.0] * 48, minutes=60),
        readings("car", DAY, [9.0]),
        readings("from the past", "1970-01-01", [0.1]),
        pd.DataFrame({"unit_id": ["car"], "asset_class": ["ev"], "power_kw": [7]}),
        pd.concat([readings("hourly", "2024-01-12", [1.0]), readings("car", "2024-01-12", [9.0])]),
    ]
    paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
    for path, rows in zip(paths, files, strict=True):
        rows.to_csv(path, index=False)
    ingested = ingest(workspace, paths)
    assert [load.rows_kept for load in ingested.loads] == [1, 48, 0, 1]  # units go first
    assert len(ingested.refusals) == 1
    assert set(kept(workspace).query("unit_id == 'hourly'")["step_minutes"]) == {60}
    assert sorted(RawLake(workspace).meters()["unit_id"].to_pylist()) == ["car", "hourly"]


def test_shards_fill_in_turn_and_no_meter_moves(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXCAST_UNITS_PER_SHARD", "2")
    workspace = Workspace.open(tmp_path / "home", create=True)
    for number, ids in enumerate(["xyz", "abx"]):
        rows = pd.concat([readings(unit, DAY, [0.1]) for unit in ids])
        ingest(workspace, [write_portfolio(tmp_path / str(number), readings=rows)])
    meters = RawLake(workspace).meters().to_pydict()
    shards = dict(zip(meters["unit_id"], meters["shard"], strict=True))
    assert shards == {"x": 0, "y": 0, "z": 1, "a": 1, "b": 2}


@pytest.mark.parametrize(("rows_to_a_write", "files"), [(10_000, 2), (1, 4)])
def test_a_large_file_is_written_whole_in_few_parts(tmp_path, monkeypatch, rows_to_a_write, files):
    monkeypatch.setenv("FLEXCAST_UNITS_PER_SHARD", "2")
    monkeypatch.setattr(parts, "ROWS_PER_CHUNK", 7)
    monkeypatch.setattr(parts, "ROWS_PER_WRITE", rows_to_a_write)
    workspace = Workspace.open(tmp_path / "home", create=True)
    rows = pd.concat(
        [readings(unit, DAY, [0.1 * n] * 20) for n, unit in enumerate("abcd")], ignore_index=True
    )
    (load,) = ingest(workspace, [write_portfolio(tmp_path / "in", readings=rows)]).loads
    assert len(load.parts) == files
    assert kept(workspace)["kwh"].tolist() == pytest.approx(rows["kwh"].tolist())
    assert kept(workspace)["shard"].tolist() == [0] * 40 + [1] * 40


def test_events_may_name_only_a_known_product(workspace, load):
    head, span = "event_id,start,end,direction,product\n", f"{DAY}T17:00Z,{DAY}T18:00Z,turn_down"
    (refusal,) = load(events=f"{head}a,{span},dfs\nb,{span},dsf\n").refusals
    assert "events.csv, row 3: There is no product 'dsf'. Use one of dfs, " in refusal
    assert not load(events=f"{head}a,{span},DFS\nb,{span},\n").refusals
    assert RawLake(workspace).latest("events")["product"].fillna("").tolist() == ["dfs", ""]
