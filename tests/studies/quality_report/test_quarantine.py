import pyarrow.parquet as pq
import pytest

from pipelines.ingest.causes import QuarantineCause
from pipelines.ingest.loading import ingest
from pipelines.ingest.unloading import unload
from storage.raw import QUARANTINE, RawLake
from storage.workspace import Workspace
from studies.quality_report.quarantine import quarantine_by_cause
from tests.support import write_portfolio

pytestmark = pytest.mark.slow

SOUND = "".join(f"a,2024-01-01T0{hour}:00Z,0.2,30\n" for hour in range(5))
FAULTY = "a,2024-01-01T05:00Z,lots,30\nb,2024-01-01T06:00Z,it's off,30\n"


@pytest.fixture
def causes_after(tmp_path):
    workspace = Workspace.open(tmp_path / "home", create=True)

    def loading(rows):
        folder = write_portfolio(tmp_path / "data", readings=f"unit_id,ts,kwh,step_minutes\n{rows}")
        ingest(workspace, [folder], again=True).raise_refusals()
        return quarantine_by_cause(RawLake(workspace))

    return loading


def test_sound_files_leave_nothing(causes_after):
    assert causes_after(SOUND).empty


def test_rows_with_different_values_share_a_cause(causes_after):
    (cause,) = causes_after(SOUND + FAULTY).itertuples()
    assert (cause.cause, cause.rows, cause.units) == ("kwh is not a number", 2, 2)
    assert (cause.source_row, cause.raw) == (7, "a,2024-01-01T05:00Z,lots,30")


def test_an_unloaded_file_leaves_nothing(causes_after, tmp_path):
    causes_after(SOUND + FAULTY)
    workspace = Workspace.open(tmp_path / "home")
    unload(workspace, RawLake(workspace).loads[-1].id)
    assert quarantine_by_cause(RawLake(workspace)).empty


def test_a_row_sent_twice_counts_once(causes_after):
    causes_after(SOUND + FAULTY)
    assert list(causes_after(SOUND + FAULTY)["rows"]) == [2]


def test_a_correction_closes_its_row_and_no_other(causes_after):
    causes_after(SOUND + FAULTY)
    (cause,) = causes_after("a,2024-01-01T05:00Z,0.3,30\na,2024-01-01T06:00Z,0.3,30\n").itertuples()
    assert (cause.rows, cause.open_rows, cause.source_row) == (2, 1, 8)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,2024-01-01T05:00Z,,30", QuarantineCause.MISSING),
        ("a,2024-01-01T05:00Z,it is missing,30", QuarantineCause.UNUSABLE),
        ("a,2099-01-01T05:00Z,0.2,30", QuarantineCause.UNUSABLE),
        ("a,2024-01-01T05:07Z,0.2,30", QuarantineCause.OFF_GRID),
        ("a,2024-01-01T04:00Z,0.3,30", QuarantineCause.CONFLICT),
        ("a,2024-01-01T05:00Z,4000,30", QuarantineCause.ABOVE_CEILING),
    ],
)
def test_the_advice_is_that_of_the_rows_cause(causes_after, row, cause):
    assert list(causes_after(f"{SOUND}{row}\n")["action"]) == [cause.value]


def test_rows_that_were_stored_with_no_cause_get_general_advice(causes_after, tmp_path):
    causes_after(f"{SOUND}a,2024-01-01T05:00Z,,30\n")
    (path,) = tmp_path.rglob(QUARANTINE)
    pq.write_table(pq.read_table(path, partitioning=None).drop_columns(["cause", "summary"]), path)
    general = ["kwh is missing", QuarantineCause.UNUSABLE.value]
    alone = quarantine_by_cause(RawLake(Workspace.open(tmp_path / "home")))
    assert alone[["cause", "action"]].values.tolist() == [general]
    beside_new = causes_after(f"{SOUND}a,2024-01-01T06:07Z,0.2,30\n")
    assert list(beside_new["action"]) == [general[1], QuarantineCause.OFF_GRID.value]
