import pandas as pd
import pyarrow.parquet as pq
import pytest

from pipelines.ingest.loading import ingest
from storage.raw import RawLake
from storage.units import current_units
from storage.workspace import Workspace
from tests.support import command

SPAN = "2024-01-15T17:00Z,2024-01-15T18:00Z"
EVENTS = "event_id,start,end,direction,{}\ne," + SPAN + ",turn_down,{}\n"
PER_MWH = {
    "events": EVENTS.format("revenue_per_kwh", 300),
    "requirements": "event_id,ts,kw,revenue_per_kwh\ne,2024-01-15T17:00Z,1,300\n",
    "availability": f"product,start,end,kw,revenue_per_kwh\ndfs,{SPAN},1,300\n",
}


def load(home, table, text):
    (path := home / f"{table}.csv").write_text(text)
    return ingest(Workspace.open(home, create=True), [path])


@pytest.mark.parametrize("table", PER_MWH)
def test_a_price_per_mwh_is_refused_until_the_limit_is_raised(tmp_path, table):
    (refusal,) = load(tmp_path, table, PER_MWH[table]).refusals
    assert f"{table}.csv, row 2: A revenue of 300 per kWh" in refusal
    (tmp_path / "flexcast.toml").write_text("max_revenue_per_kwh = 300")
    assert load(tmp_path, table, PER_MWH[table]).loads


def test_an_event_with_such_a_price_can_be_cancelled(tmp_path):
    assert load(tmp_path, "events", EVENTS.format("revenue_per_kwh,status", "300,cancelled")).loads


@pytest.mark.parametrize(("column", "value"), [("product", "dsf"), ("price_per_kwh", "300")])
def test_read_refuses_what_load_would(tmp_path, column, value):
    (path := tmp_path / "events.csv").write_text(EVENTS.format(column, value))
    result = command("read", path, "--home", tmp_path / "none")
    assert (result.code, "events.csv, row 2: " in result.err) == (2, True)


def test_an_event_may_be_called_nat(tmp_path):
    load(tmp_path, "events", f"event_id,start,end,direction\nnat,{SPAN},turn_down\n")
    assert RawLake(Workspace.open(tmp_path)).latest("events")["event_id"].tolist() == ["nat"]


def test_a_place_written_as_a_float_is_its_whole_number(tmp_path):
    places = ["4.0", "10.0", "1.10", "007", "4.05", "A.0"]
    text = "unit_id,zone\n" + "".join(f"u{n},{place}\n" for n, place in enumerate(places))
    (loaded,) = load(tmp_path, "units", text).loads
    raw, expected = RawLake(Workspace.open(tmp_path)), ["4", "10", *places[2:]]
    path = raw.folder(loaded) / loaded.parts[0].name
    stored = pd.read_parquet(path).sort_values("unit_id")
    assert stored["zone"].tolist() == expected
    # As an earlier release kept them.
    stored.assign(zone=places).to_parquet(path, schema=pq.read_schema(path), index=False)
    assert current_units(raw)["zone"].tolist() == expected
    assert raw.latest("units").sort_values("unit_id")["zone"].tolist() == expected
