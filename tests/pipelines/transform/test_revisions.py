"""Export, estimates, corrections and unloads, as the marts show them."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pipelines.ingest.loading import ingest
from pipelines.ingest.unloading import unload
from pipelines.transform.build import transform
from pipelines.transform.plan import BuildPlan
from storage.compaction import compact
from storage.marts import Marts
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.support import assert_same_marts, command, readings, write_portfolio

pytestmark = pytest.mark.slow

DAY, NEXT_MONTH, FAR = "2024-01-08", "2024-02-08", "2024-06-03"
EVENT = "e,2024-01-08T17:00Z,2024-01-08T18:00Z,turn_down"
LINKS = "unit_id,asset_class,parent_unit_id,valid_from\n"
nan = np.nan


def sent(unit_id, kwh, channel=None, start=DAY, minutes=30, **more):
    rows = readings(unit_id, start, kwh, minutes).dropna()
    return rows.assign(channel=channel, step_minutes=minutes, **more)


def links(*pairs):
    return LINKS + "".join(f"{unit},export,{home},{''.join(day)}\n" for unit, home, *day in pairs)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Built three times, in shards of three meters: first, after more files, and after unloads."""
    folder = tmp_path_factory.mktemp("revisions")
    write_portfolio(folder / "home").joinpath("flexcast.toml").write_text("units_per_shard = 3")
    workspace = Workspace.open(folder / "home", create=True)

    def load(*rows, **tables):
        tables |= {"readings": pd.concat(rows)} if rows else {}
        path = write_portfolio(folder / str(RawLake(workspace).next_id), **tables)
        ingested = ingest(workspace, [path])
        ingested.raise_refusals()
        return [each.id for each in ingested.loads]

    homes = ["late link", "late meter", "moved from", "moved to", "two meters", "unlinked", "both"]
    load(
        *(sent(home, [1, 1]) for home in homes),
        *(sent(home, [1], start=NEXT_MONTH) for home in homes),
        sent("import first", [0, 1], "Import"),
        sent("export first", [2, 0.25], "EXPORT"),
        sent("gaps", [1, 1, 1, nan]),
        sent("gaps", [nan, 0.25, nan, 0.25], "export"),
        sent("signed", [-0.5, 1]),
        sent("stated net", [1, 1], "net"),
        sent("fine", [0.5] * 4, minutes=15),
        sent("estimated", [0.2, 0.5], is_estimated=[False, True]),
        sent("other step", [0.2, 0.2]),
        sent("backfilled", [1, 1]),
        sent("backfilled", [1], start=NEXT_MONTH),
        sent("backfilled", [0.5], "export", start=FAR),
        sent("both", [0.25, 0.25], "export"),
        sent("z late link", [2, -2]),
        sent("z moved", [0.5, 0.5]),
        sent("z moved", [0.5], start=NEXT_MONTH),
        sent("z one", [0.25, 0.25]),
        sent("z two", [0.5]),
        sent("z both", [0.25]),
        sent("z unlinked", [0.5, 0.5]),
        units=links(
            ("z late meter", "late meter"),
            ("z moved", "moved from"),
            ("z one", "two meters"),
            ("z two", "two meters"),
            ("z both", "both"),
        ),
        events=f"event_id,start,end,direction,price_per_kwh,enrolment,notice_hours\n{EVENT},3,opt_in,4",
    )
    load(readings=f"unit_id,ts,import,export\ncolumns,{DAY}T00:00Z,1,0.25\n")
    bad = load(units=links(("z unlinked", "unlinked")))
    bad += load(
        sent("corrected", [9]),
        sent("stray", [1], start="2023-01-02"),
        runs=f"unit_id,start,end,kwh\nstray car,{FAR}T10:00Z,{FAR}T11:00Z,1\n",
        events=f"event_id,start,end,direction\nstray {EVENT}\n",
    )
    load(runs=f"unit_id,start,end,kwh\ncar,{DAY}T10:00Z,{DAY}T11:00Z,1\n")
    transform(workspace)

    load(
        sent("import first", [2, 0.25], "export"),
        sent("export first", [0, 1], "import"),
        *(sent(home, [0.25, 0.25], "export") for home in ("signed", "stated net", "columns")),
        sent("fine", [0.5], "export"),
        sent("estimated", [0.5, 0.3], is_estimated=[True, False]),
        sent("other step", [0.5], start=f"{DAY} 00:15", minutes=15, is_estimated=True),
        sent("other step", [0.5] * 2, start=f"{DAY} 00:30", minutes=15, is_estimated=True),
        sent("backfilled", [0.5], "export"),
        events=f"event_id,start,end,direction,notice_hours\n{EVENT},\n",
    )
    load(
        sent("z late meter", [2, 0.5]),
        units=links(("z late link", "late link"), ("z moved", "moved to", "2024-02-01")),
    )
    for n in range(1, 9):
        last = load(sent("corrected", [n / 8] * (9 - n)))
        bad += last * (n in (6, 8))
    transform(workspace)

    assert compact(workspace) >= 7
    for load_id in bad:
        unload(workspace, load_id, "a mistake")
    transform(workspace)
    return workspace


def day_of(workspace, unit_id, day=DAY, version=None):
    """The day's kWh up to its last reading, with each estimate in a list of its own."""
    rows = Marts.open(workspace, version).table("unit_days")
    rows = rows[(rows["unit_id"] == unit_id) & (rows["local_date"] == date.fromisoformat(day))]
    if rows.empty:
        return []
    ((kwh, flags),) = rows[["kwh", "is_estimated"]].to_numpy()
    known = enumerate(kwh[: np.flatnonzero(np.isfinite(kwh))[-1] + 1])
    return [[value] if flags is not None and flags[at] else value for at, value in known]


@pytest.mark.parametrize(
    ("unit_id", "kwh"),
    [
        ("import first", [-2, 0.75]),
        ("export first", [-2, 0.75]),
        ("late link", [-1, -1]),
        ("z late link", [-2, -2]),
        ("late meter", [-1, 0.5]),
        ("z late meter", [-2, -0.5]),
        ("two meters", [0.25, [0.75]]),
        ("both", [0.75, 0.75]),
        ("gaps", [1, 0.75, [1]]),
        ("signed", [-0.5, 0.75]),
        ("stated net", [1, 1]),
        ("columns", [0.75]),
        ("fine", [0.5, [1]]),
        ("estimated", [0.2, 0.3]),
        ("other step", [0.2, 0.2]),
    ],
)
def test_a_homes_reading_is_its_actual_import_less_its_export(workspace, unit_id, kwh):
    assert day_of(workspace, unit_id, version=2) == kwh


def test_an_export_meter_may_be_in_another_shard(workspace):
    shards = Marts.open(workspace).table("units").set_index("unit_id")["shard"]
    assert shards["late meter"] != shards["z late meter"]


def test_export_without_import_is_missing(workspace):
    assert day_of(workspace, "export first", version=1) == []


def test_an_earlier_first_export_flags_later_days_that_lack_one(workspace):
    found = [day_of(workspace, "backfilled", NEXT_MONTH, version) for version in (1, 2)]
    assert found == [[1], [[1]]]


def test_an_export_meter_counts_for_the_home_that_it_had_at_the_time(workspace):
    found = [day_of(workspace, h, d) for h in ("moved from", "moved to") for d in (DAY, NEXT_MONTH)]
    assert found == [[0.5, 0.5], [1], [1, 1], [0.5]]


def test_fine_readings_share_a_coarser_export(workspace):
    rows = Marts.open(workspace).table("fine_readings").query("unit_id == 'fine'").sort_values("ts")
    assert rows["kwh"].tolist() == [0.25, 0.25, 0.5, 0.5]
    assert rows["is_estimated"].tolist() == [False, False, True, True]


def test_the_register_gives_each_homes_first_day_of_export(workspace):
    plan = BuildPlan(RawLake(workspace), Marts.open(workspace), workspace.calendar, 7)
    days = plan.exports.register().to_pandas().set_index("unit_id")["export_from"]
    found = days[["late meter", "backfilled", "moved to", "unlinked", "z one"]].tolist()
    assert found == [date(2024, 1, 8), date(2024, 1, 8), date(2024, 2, 1), None, None]


def test_an_event_keeps_the_columns_that_a_later_file_lacks_and_a_blank_clears(workspace):
    (event,) = Marts.open(workspace).table("events").itertuples()
    assert (event.price_per_kwh, event.enrolment, np.isnan(event.notice_hours)) == (3, "opt_in", 1)


def test_unloading_merged_loads_leaves_the_others_standing(workspace):
    assert day_of(workspace, "corrected", version=2)[:4] == [8 / 8, 7 / 8, 6 / 8, 5 / 8]
    assert day_of(workspace, "corrected")[:4] == [7 / 8, 7 / 8, 5 / 8, 5 / 8]


def test_unloading_a_link_gives_both_meters_their_own_readings_back(workspace):
    found = [day_of(workspace, u, version=n) for n in (2, 3) for u in ("unlinked", "z unlinked")]
    assert found == [[0.5, 0.5], [-0.5, -0.5], [1, 1], [0.5, 0.5]]


def test_what_only_an_unloaded_load_brought_is_gone(workspace):
    before, after = Marts.open(workspace, 2), Marts.open(workspace)
    gone = set(before.table("units")["unit_id"]) - set(after.table("units")["unit_id"])
    assert gone == {"stray", "stray car"}
    assert (before.range_starts[0].year, after.range_starts[0].year) == (2022, 2024)
    assert after.table("device_runs")["unit_id"].tolist() == ["car"]


def test_a_build_afresh_from_parts_with_no_channel_column_gives_the_same(workspace, tmp_path):
    copy = Workspace.open(shutil.copytree(workspace.home, tmp_path / "copy"))
    for path in copy.lake.glob("raw/readings/*/[pm][ae]r*.parquet"):
        if (rows := pq.read_table(path))["channel"].null_count == len(rows):
            pq.write_table(rows.drop_columns("channel"), path)
    shutil.rmtree(copy.lake / "marts")
    transform(copy)
    assert_same_marts(workspace, copy)


def test_the_only_load_can_be_taken_back_on_the_record(tmp_path):
    workspace = Workspace.open(tmp_path / "home", create=True)
    ingest(workspace, [write_portfolio(tmp_path / "in", readings=sent("a", [1, 1]))])
    home = ("--home", workspace.home)
    assert command("unload", 1, "--note", "wrong month", *home).code == 0
    assert Marts.open(workspace).table("units").empty
    rows = command("loads", "--format", "json", *home).rows
    assert rows[["id", "status", "rows_kept"]].values.tolist() == [
        [1, "unloaded", 2],
        [2, "unload", 0],
    ]
    assert (rows["takes_back"][1], rows["note"][1]) == (1, "wrong month")
    assert [command("unload", number, *home).code for number in (1, 2, 3)] == [2, 2, 2]
