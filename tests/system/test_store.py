"""A workspace on a real S3 server. The daily job itself runs on one in test_cluster.py."""

import os
import secrets
import threading
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from pipelines.ingest.loading import ingest
from pipelines.outcome import record_failure, start_run
from pipelines.publish.publish import publish_files
from storage.books import Books
from storage.erasures import erased_among
from storage.errors import BadInputError, FlexcastError, StoreError
from storage.files import atomic_write, files_in, write_text
from storage.marts import has_unbuilt_loads
from storage.raw import RawLake
from storage.runs import RunFiles
from storage.seals import SEAL, verify
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore
from storage.store import COPY_SECONDS, StorePath, drop_old_copies
from storage.workspace import Workspace
from tests.support import PUBLISHED_DAY, command, free_port, readings, wait_for, write_portfolio
from tests.system.s3 import BUCKET

pytestmark = pytest.mark.system

GOODWILL = pd.DataFrame({"customer_id": ["a"], "unit_id": "a", "note": "", "pence": 250})


@pytest.fixture(autouse=True)
def _store(s3_server):
    os.environ.update(s3_server.variables, FLEXCAST_STORE=f"s3://{BUCKET}/{secrets.token_hex(4)}")


@pytest.fixture
def machines(tmp_path):
    """Two workspaces that share only the store."""
    return Workspace.open(tmp_path / "one", create=True), Workspace.open(tmp_path / "two")


def test_a_machine_reads_what_another_has_just_replaced(machines):
    one, two = (each.lake / "folder" / "a.npy" for each in machines)
    for number in range(3):  # within a second, so their times and sizes are the same
        with atomic_write(one) as draft:
            np.save(draft, number)
        assert np.load(two) == number
    one.write_text("text")
    assert two.read_text() == "text"
    copies = list(machines[1].home.glob("scratch/copies/*"))
    for copy in copies[1:]:
        os.utime(copy, (0, copy.stat().st_mtime - COPY_SECONDS - 1))
    drop_old_copies.__wrapped__(copies[0].parent)
    assert list(copies[0].parent.iterdir()) == copies[:1]


def test_an_upload_that_is_cut_short_is_no_load_and_no_payment(machines, tmp_path, monkeypatch):
    one, two = machines
    folder = write_portfolio(tmp_path / "data", readings=readings("a", "2025-02-01", [0.2] * 48))
    put = one.shared.fs.put

    def fail_after_one_batch(*arguments):
        put(*arguments)
        raise StoreError(BUCKET, "cut short")

    with monkeypatch.context() as patch:
        patch.setattr(one.shared.fs, "put", fail_after_one_batch)
        for write in (lambda: ingest(one, [folder]), lambda: Books(one).add("goodwill", GOODWILL)):
            with pytest.raises(StoreError):
                write()
    assert {path.parts[3] for path in files_in(two.lake)} == {"raw", "books"}
    assert (RawLake(two).loads, has_unbuilt_loads(two), len(Books(two).goodwill)) == ([], False, 0)
    ingest(two, [folder])
    Books(two).add("goodwill", GOODWILL)
    assert (len(RawLake(one).rows("readings")), Books(one).goodwill["pence"].sum()) == (48, 250)
    (one.lake / "books/goodwill/000001/sha256.json").unlink()
    with pytest.raises(FlexcastError, match="Restore a back-up"):
        len(Books(one).goodwill)


def test_a_machine_with_other_rules_is_refused_until_they_are_adopted(machines):
    one, two = (each.home for each in machines)
    write_text(two / "flexcast.toml", "[settlement]\nopen_days = 9\n")
    write_text(two / "products" / "mine.toml", "")
    with pytest.raises(BadInputError, match=r"differs .* in products/mine.toml, settlement\."):
        Workspace.open(two, create=True)
    assert command("init", "--adopt", "--home", two).code == 0
    assert [command("loads", "--home", home).code for home in (one, two)] == [2, 0]


def test_a_workspace_is_never_begun_beside_data(machines, tmp_path):
    (machines[0].shared / "workspace.json").unlink()
    write_text(machines[0].lake / "left", "")
    assert "is not empty" in command("init", "--home", tmp_path / "new").err
    write_text(tmp_path / "old" / "workspace.json", '{"format": 2}')
    assert "flexcast backup" in command("init", "--home", tmp_path / "old").err


@pytest.mark.parametrize(
    ("bucket", "key", "cause"),
    [("absent", None, "NoSuchBucket"), (BUCKET, "wrong", "cannot be used")],
)
def test_a_refusal_is_never_taken_for_an_empty_lake(tmp_path, monkeypatch, bucket, key, cause):
    path = StorePath(f"s3://{bucket}/lake", protocol="s3", copies=tmp_path)
    if key:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", key)
        path._fs_cached = type(path.fs)(skip_instance_cache=True)
    for look in (path.exists, path.is_file, path.is_dir, lambda: list(path.glob("*/*.json"))):
        with pytest.raises(StoreError, match=cause):
            look()


def test_a_bucket_that_keeps_versions_is_known(machines, s3_server, tmp_path):
    s3_server.client.create_bucket(Bucket="versioned")
    enabled = {"Status": "Enabled"}
    s3_server.client.put_bucket_versioning(Bucket="versioned", VersioningConfiguration=enabled)
    assert StorePath("s3://versioned/lake", protocol="s3", copies=tmp_path).keeps_versions()
    assert not machines[0].shared.keeps_versions()


def test_machines_take_turns_through_postgres_and_notice_a_lost_lock(machines, postgres):
    os.environ["FLEXCAST_DATABASE_URL"] = url = postgres("password", free_port()).url
    one, two = (Workspace.open(each.home, adopt=True) for each in machines)
    engine, order = sa.create_engine(url, poolclass=sa.NullPool), []

    def ask(query):
        with engine.begin() as connection:
            return connection.scalar(sa.text(f"select {query} from pg_locks where {advisory}"))

    def second():
        with two.lock("books"):
            order.append("second")

    advisory = "locktype = 'advisory'"
    with one.lock("books"), one.lock("settle"):
        (thread := threading.Thread(target=second)).start()
        wait_for(lambda: order or ask("bool_or(not granted)"))
        order.append("first")
    thread.join()
    assert order == ["first", "second"]
    with pytest.raises(FlexcastError, match="cannot be reached"), one.lock("books"):
        ask("pg_terminate_backend(pid, 60000)")


@pytest.fixture
def moved(published_home, tmp_path):
    """The published workspace, after its back-up has been restored to the store."""
    store = os.environ.pop("FLEXCAST_STORE")
    assert command("backup", tmp_path / "disk.tar", "--home", published_home).code == 0
    os.environ["FLEXCAST_STORE"] = store
    assert command("restore", tmp_path / "disk.tar", "--home", tmp_path / "moved").code == 0
    assert not (tmp_path / "moved" / "lake").exists()
    return Workspace.open(tmp_path / "moved")


def holds(path, unit_id):
    if path.suffix == ".parquet":
        return unit_id in pd.read_parquet(path).reset_index().select_dtypes("str").to_csv()
    return unit_id.encode() in path.read_bytes().replace(b"\0", b"")  # NumPy pads its characters


def test_a_correction_and_an_erasure_on_the_store_come_back_in_a_back_up(
    moved, s3_server, tmp_path
):
    def run(*arguments, home=moved.home):
        return command(*arguments, "--home", home, "--format", "json").rows

    assert "is not empty" in command("restore", tmp_path / "disk.tar", "--home", tmp_path / "x").err
    settlements = SettlementStore(moved)
    last = next(each for each in settlements.all_latest()[::-1] if each.is_final and each.parts)
    homes = settlements.read_all(last, "units").set_index("unit_id")
    unit_id = homes["payment"].idxmax()
    # That home is now said to have used far more during the event than it usually does.
    kwh = [3.0] * ((last.end - last.start) // timedelta(minutes=30))
    corrected = readings(unit_id, last.start.replace(tzinfo=None), kwh)
    ingest(moved, [write_portfolio(tmp_path / "new", readings=corrected)]).raise_refusals()
    run("settle", "--event", last.event_id)
    after = settlements.read_all(settlements.latest(last.event_id), "units").set_index("unit_id")
    assert list(homes.index[homes["metered_kwh"] != after["metered_kwh"]]) == [unit_id]
    assert after["metered_kwh"][unit_id] == pytest.approx(sum(kwh))
    lines = run("payments", "close", "--through", PUBLISHED_DAY)
    assert lines["pence"].sum() > 0

    billing = Books(moved).run_folder(1) / "billing.csv"
    assert holds(billing, unit_id)
    assert any(holds(path, unit_id) for path in moved.shared.rglob("coefficients.parquet"))
    assert command("erase", unit_id, "--yes", "--home", moved.home).code == 0
    archive, back = tmp_path / "store.tar", tmp_path / "back"
    assert command("backup", archive, "--home", moved.home).code == 0
    for secret in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        assert s3_server.variables[secret].encode() not in archive.read_bytes()
    del os.environ["FLEXCAST_STORE"]
    assert command("restore", archive, "--home", back).code == 0
    assert len(files_in(back / "lake")) == len(files_in(moved.lake))
    assert [path for path in files_in(back) + files_in(moved.home) if holds(path, unit_id)] == []
    for seal in back.rglob(SEAL):
        verify(seal.parent)
    assert erased_among(Workspace.open(back), {unit_id}) == [unit_id]
    assert run("payments", "show", "--run", 1, home=back)["pence"].sum() == lines["pence"].sum()


def test_a_store_that_goes_away_is_named_and_the_last_publication_stands(machines, s3_server):
    workspace, serving = machines[0], ServingDatabase(machines[0])
    first, second = (RunFiles(workspace, start_run(workspace, "daily")) for _ in range(2))
    for run, kwh in ((first, 1.0), (second, 2.0)):
        rows = readings("a", "2025-02-04", [kwh] * 48).drop(columns="unit_id")
        run.save(
            "demand", rows.assign(gsp_group="_A", asset_class="household", model_version="ridge/v1")
        )
    publish_files(first, PUBLISHED_DAY, False)

    def upload_with_mlflows_own_client():
        from mlflow.store.artifact.s3_artifact_repo import S3ArtifactRepository

        os.environ["AWS_MAX_ATTEMPTS"] = "1"
        S3ArtifactRepository(str(workspace.shared / "mlflow")).log_artifact(__file__)

    s3_server.kill()
    try:
        for step in (
            lambda: publish_files(second, PUBLISHED_DAY, False),
            upload_with_mlflows_own_client,
        ):
            with pytest.raises(StoreError), record_failure(workspace, second.id):
                step()
        assert serving.run(second.id)["error"].startswith(f"The store s3://{BUCKET} cannot be used")
        assert serving.read("demand", PUBLISHED_DAY)["kwh"].sum() == 48
    finally:
        s3_server.start()
    publish_files(second, PUBLISHED_DAY, False)
    assert serving.read("demand", PUBLISHED_DAY)["kwh"].sum() == 96
