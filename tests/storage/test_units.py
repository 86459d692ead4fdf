from datetime import date

import pytest

from pipelines.ingest.loading import ingest
from storage.files import remove
from storage.raw import RawLake
from storage.units import unit_history
from storage.workspace import Workspace

pytestmark = pytest.mark.slow

PAST = "1900-01-01"
day = date.fromisoformat


@pytest.fixture
def history(tmp_path, monkeypatch):
    """Loads each text as a units file; a date among them is that of the last event settled."""
    workspace = Workspace.open(tmp_path / "home", create=True)

    def load(*steps, columns):
        for number, step in enumerate(steps):
            if isinstance(step, str):
                (path := tmp_path / f"{number}.csv").write_text(step.replace(" ", "\n"))
                ingest(workspace, [path], table="units", again=True).raise_refusals()
                unit_history(RawLake(workspace), keep=True)
            else:
                monkeypatch.setattr("pipelines.ingest.loading.settled_through", lambda _, d=step: d)
        carried = unit_history(RawLake(workspace))
        remove(workspace.lake / "history")
        assert carried.equals(unit_history(RawLake(workspace)))
        rows = carried.select(["valid_from", *columns.split(",")])
        return [",".join(str(v or "") for v in row.values()) for row in rows.to_pylist()]

    return load


def test_what_is_kept_spares_old_files_until_one_is_unloaded(history, tmp_path):
    history("unit_id,zone a,x", "unit_id,zone a,y", columns="zone")
    raw = RawLake(Workspace.open(tmp_path / "home"))
    unit_history(raw, keep=True)
    remove(raw.folder(raw.loads[1]))
    assert unit_history(raw)["zone"].to_pylist() == ["y"]
    raw.loads.append(raw.loads[1].model_copy(update={"id": 3, "takes_back": 2}))
    assert unit_history(raw)["zone"].to_pylist() == ["x"]


def test_a_file_with_fewer_columns_changes_only_those_and_a_blank_cell_clears(history):
    assert history(
        "unit_id,is_control,segment,zone a,true,x,z",
        "unit_id,segment,zone a,y,",
        columns="is_control,segment,zone",
    ) == [f"{PAST},True,y,"]


def test_an_undated_change_starts_after_the_last_settled_event(history):
    assert history(
        "unit_id,payment_rule a,net b,net",
        day("2024-02-10"),
        "unit_id,payment_rule a,floored b,net c,floored",
        columns="unit_id,payment_rule",
    ) == [f"{PAST},a,net", "2024-02-11,a,floored", f"{PAST},b,net", f"{PAST},c,floored"]


def test_a_dated_row_outranks_an_undated_one_but_not_a_later_date(history):
    assert history(
        "unit_id,payment_rule,segment a,net,x",
        day("2024-02-10"),
        "unit_id,segment a,y",
        "unit_id,valid_from,payment_rule a,2024-06-01,net",
        "unit_id,valid_from,payment_rule,segment a,2024-01-01,floored,z",
        columns="payment_rule,segment",
    ) == [f"{PAST},net,x", "2024-01-01,floored,z", "2024-02-11,floored,z", "2024-06-01,net,z"]


@pytest.mark.parametrize(
    "files",
    [
        ["unit_id,enrolled_from,enrolled_to a,2024-06-01, a,2024-01-01,2024-04-01"],
        [
            "unit_id,enrolled_from,enrolled_to a,2024-01-01,2024-04-01",
            "unit_id,enrolled_from a,2024-06-01",
        ],
    ],
)
def test_a_second_spell_leaves_the_first(history, files):
    assert history(*files, columns="enrolled_from,enrolled_to") == [
        f"{PAST},2024-01-01,2024-04-01",
        "2024-06-01,2024-06-01,",
    ]


def test_a_history_sent_again_does_not_bring_the_old_tenant_back(history):
    assert history(
        "unit_id,valid_from,customer_id a,,old a,2024-06-01,new",
        day("2024-07-10"),
        "unit_id,valid_from,customer_id,segment a,,old,x a,2024-06-01,new,x",
        columns="customer_id,tenant_from",
    ) == [f"{PAST},old,", "2024-06-01,new,2024-06-01"]


def test_the_earliest_row_covers_the_past_and_naming_a_customer_moves_nobody_in(history):
    assert history(
        "unit_id,valid_from,segment,zone a,2024-06-01,x,z",
        "unit_id,valid_from,segment a,2024-01-01,y",
        day("2024-07-10"),
        "unit_id,customer_id a,c",
        columns="segment,zone,customer_id,tenant_from",
    ) == [f"{PAST},y,z,c,", "2024-06-01,x,z,c,", "2024-07-11,x,z,c,"]
