"""Which of several files stands, and taking one back."""

from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from pipelines.ingest import unloading
from pipelines.ingest.loading import ingest
from pipelines.ingest.unloading import unload
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.support import readings

pytestmark = pytest.mark.slow

DAY = "2024-05-06"
A, B = readings("a", DAY, [0.4]), readings("a", DAY, [0.3])
EVENT = "event_id,start,end,direction{}\ne,2024-05-06T17:00Z,2024-05-06T18:00Z,turn_down{}\n"


@pytest.fixture
def workspace(tmp_path):
    return Workspace.open(tmp_path / "home", create=True)


@pytest.fixture
def write(tmp_path):
    def write(name, rows):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(rows if isinstance(rows, str) else rows.to_csv(index=False))
        return path

    return write


@pytest.fixture
def load(workspace):
    return lambda *paths, **options: ingest(workspace, paths, by_hand=True, **options)


def latest(workspace, column="kwh", table="readings"):
    return RawLake(workspace).latest(table)[column].tolist()


@pytest.mark.parametrize(
    ("table", "first", "corrected"),
    [
        ("readings", A, B),
        ("readings", A, B.assign(channel="import")),
        ("events", EVENT.format(",price", ",1"), EVENT.format(",price", ",2")),
        ("units", "unit_id,segment,enrolled_from\na,x,2024-01-01\n", "unit_id,segment\na,y\n"),
        ("participation", "event_id,unit_id\ne,a\n", "event_id,unit_id,withdrawn\ne,a,yes\n"),
        ("weather", f"ts,temp_c\n{DAY}T00:00Z,9\n", f"ts,temp_c\n{DAY}T00:00Z,8\n"),
        ("weather", f"ts,rain_mm\n{DAY}T00:00Z,1\n", f"ts,rain_mm,snow_cm\n{DAY}T00:00Z,2,0\n"),
    ],
)
def test_files_that_arrive_together_and_disagree_are_both_named(
    load, write, table, first, corrected
):
    files = write(f"{table}/may.csv", first), write(f"{table}/may-corrected.csv", corrected)
    for paths in ([files[0].parent], files):
        ingested = load(*paths)
        (refusal,) = ingested.refusals
        assert [f"{file}, row 2" in refusal for file in files] == [True, True]
        assert ingested.loads == []
    assert [len(load(file).loads) for file in files] == [1, 1]
    assert load(files[0].parent).repeats == 2


def test_files_that_overlap_and_agree_all_load(workspace, load, write):
    files = [readings("a", DAY, [0.4, 0.1]), A, B.assign(channel="export")]
    for number, rows in enumerate([*files, B.assign(is_estimated=True)]):
        folder = write(f"in/readings/{number}.csv", rows).parents[1]
    write("in/events/priced.csv", EVENT.format(",price", ",1"))
    write("in/events/with notice.csv", EVENT.format(",notice", ",4"))
    assert len(load(folder).loads) == 6
    assert latest(workspace) == [0.1, 0.4, 0.3]
    assert latest(workspace, "price_per_kwh", "events") == [1]


def test_a_file_named_again_stands_and_its_folder_loaded_again_does_not(workspace, load, write):
    a, b = write("first/a.csv", A), write("b.csv", B)
    found = [
        (len(load(path).loads), *latest(workspace)) for path in (a.parent, a, b, a.parent, a, a)
    ]
    assert found == [(1, 0.4), (0, 0.4), (1, 0.3), (0, 0.3), (1, 0.4), (0, 0.4)]
    assert ingest(workspace, [b]).loads == []  # as when the daily job's data is one file


def test_a_file_that_comes_back_to_a_folder_stands_and_one_that_stayed_does_not(
    workspace, load, write
):
    a = write("drop/a.csv", A)
    load(a.parent)
    load(b := write("drop/b.csv", B))
    b.unlink()
    assert ingest(workspace, [a.parent]).loads == []
    write("drop/b.csv", B)
    a.unlink()
    ingest(workspace, [a.parent])
    b.unlink()
    ingest(workspace, [write("drop/a.csv", A).parent])
    assert latest(workspace) == [0.4]


def test_a_file_that_is_put_back_undoes_only_what_replaced_it(workspace, load, write):
    def send(kwh):
        ingest(workspace, [write("drop/readings.csv", readings("a", DAY, kwh)).parent])
        return RawLake(workspace).latest("readings").sort_values("ts")["kwh"].tolist()

    send([0.1, 0.2])
    send([0.8, 0.9])
    load(write("correction.csv", B))
    assert [send([0.1, 0.2]), send([0.8, 0.9]), send([0.1, 0.2])] == [
        [0.3, 0.2],
        [0.3, 0.9],
        [0.3, 0.2],
    ]


def test_a_file_that_is_put_back_after_its_folder_has_moved_stands(workspace, write):
    for rows in (A, B):
        ingest(workspace, [folder := write("drop/readings.csv", rows).parent])
    folder.rename(moved := folder.with_name("moved"))
    assert ingest(workspace, [moved]).loads == []
    write("moved/readings.csv", A)
    ingest(workspace, [moved.rename(folder.with_name("moved again"))])
    assert latest(workspace) == [0.4]


def test_a_new_folder_of_one_old_file_sends_it_again_once(workspace, load, write):
    for name, rows in (("1", A), ("2", B), ("3", A)):
        load(folder := write(f"{name}/readings.csv", rows).parent)
    assert latest(workspace) == [0.4]
    load(write("b.csv", B))
    assert (load(folder).repeats, latest(workspace)) == (1, [0.3])


def test_a_file_is_not_sent_again_without_the_options_that_it_had(workspace, load, write):
    load(path := write("a.csv", readings("a", DAY, [400])), overrides={"unit": "Wh"})
    load(write("b.csv", B))
    assert "same options" in load(path).refusals[0]
    load(path, overrides={"unit": "Wh"})
    assert latest(workspace) == [0.4]


def test_an_estimate_later_in_the_same_file_is_set_aside(workspace, load, write):
    rows = pd.concat([readings("a", DAY, [0.2]), readings("a", DAY, [0.5])])
    load(write("a.csv", rows.assign(is_estimated=[False, True])))
    assert latest(workspace) == [0.2]
    assert "an estimate" in RawLake(workspace).quarantine()["reason"].item()


def test_export_has_a_step_of_its_own(workspace, load, write):
    load(write("import.csv", readings("a", DAY, [0.1] * 12, minutes=5)))
    load(write("export.csv", readings("a", DAY, [0.1] * 12).assign(channel="export")))
    lone = readings("a", "2024-05-09", [0.1])
    load(write("late.csv", pd.concat([lone, lone.assign(channel="export")])))
    assert latest(workspace, "step_minutes")[-2:] == [5, 30]


def test_each_dated_row_of_a_unit_is_kept(workspace, load, write):
    rows = "a,,2024-01-01,c\na,,2024-06-01,c\na,2024-09-01,2024-06-01,d\n"
    (loaded,) = load(write("units.csv", f"unit_id,valid_from,enrolled_from,customer\n{rows}")).loads
    assert (loaded.rows_kept, loaded.rows_quarantined) == (3, 0)


def test_readings_and_runs_after_today_are_quarantined_and_events_are_not(workspace, load, write):
    now = pd.Timestamp(datetime.now(UTC)).floor("h")
    times = [now, now + timedelta(days=30), pd.Timestamp("2099-01-01T00:00Z")]
    spans = pd.DataFrame({"start": times, "end": [time + timedelta(hours=1) for time in times]})
    write("in/readings.csv", pd.DataFrame({"unit_id": list("abc"), "ts": times, "kwh": 1}))
    write("in/runs.csv", spans.assign(unit_id="car", kwh=1))
    path = write("in/events.csv", spans.assign(event_id=list("xyz"), direction="turn_up"))
    assert [each.rows_kept for each in load(path.parent).loads] == [1, 1, 3]
    assert RawLake(workspace).quarantine()["reason"].str.endswith("in the future").sum() == 4


def test_an_unloaded_file_comes_back_only_by_name(workspace, load, write):
    load(write("in/a.csv", A).parent)
    load((b := write("in/b.csv", B)).parent)
    unload(workspace, 2, "wrong")
    assert "unloaded" in load(b.parent).summary()
    assert latest(workspace) == [0.4]
    load(b)
    assert (latest(workspace), load(b.parent).unloaded) == ([0.3], [])


def test_what_a_load_taught_the_register_goes_with_it(workspace, load, write):
    load(write("good.csv", readings("a", DAY, [0.2] * 48)))
    before = RawLake(workspace).meters()
    bad = [readings(unit, "2024-05-08", [60] * 48, minutes=60) for unit in "ab"]
    load(write("bad.csv", pd.concat(bad)))
    assert RawLake(workspace).meters()["step_minutes"].to_pylist() == [60, 60]
    unload(workspace, 2)
    assert RawLake(workspace).meters() == before


def test_an_unload_that_is_cut_short_leaves_the_load_standing(workspace, load, write, monkeypatch):
    load(write("a.csv", A))
    with monkeypatch.context() as patch:
        patch.setattr(unloading, "current_user", lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            unload(workspace, 1)
    assert (latest(workspace), unload(workspace, 1).id, latest(workspace)) == ([0.4], 2, [])
