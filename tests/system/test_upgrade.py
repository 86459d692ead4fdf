"""A workspace and a back-up, made by the release of format 1 with its own code."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from subprocess import PIPE

import mlflow
import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from fastapi.testclient import TestClient

import flexcast
from serving.server import create_app
from simulator import simulate
from storage.registry import Registry
from storage.serving.database import VERSION_TABLE, connect_to_file
from storage.serving.schema import metadata
from storage.workspace import Workspace
from tests.pipelines.settle.payments.homes import Provider
from tests.support import LAST_DAY, PUBLISHED_DAY, readings, write_portfolio

pytestmark = pytest.mark.system

ROOT, RELEASE = Path(__file__).parents[2], "8e604ee"
QUESTIONS = [
    *(f"show {table}" for table in ("demand", "flexibility", "offers", "assets", "runs")),
    *("models list", "keys list"),
]

# One process runs all of the release's commands, since each would spend seconds on imports.
COMMANDS = """
import contextlib, io, json, sys
from flexcast.cli import main
for line in sys.stdin:
    sys.argv[1:] = json.loads(line)
    with contextlib.redirect_stdout(out := io.StringIO()):
        try:
            main()
        except SystemExit as exit:
            assert not exit.code, line
    print(json.dumps(out.getvalue()), flush=True)
"""


@pytest.fixture(scope="module")
def released(built_once):
    def build(folder):
        simulate(folder / "portfolio", homes=30, days=60, seed=3, last_day=LAST_DAY)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder / "code", filter="data")
        variables = {"PYTHONPATH": str(folder / "code"), "FLEXCAST_HOME": str(folder / "home")}
        command, pipes = [sys.executable, "-P", "-c", COMMANDS], {"stdin": PIPE, "stdout": PIPE}
        with subprocess.Popen(command, env=os.environ | variables, text=True, **pipes) as release:

            def old(*arguments):
                print(json.dumps(arguments, default=str), file=release.stdin, flush=True)
                return json.loads(release.stdout.readline())

            fill(folder, old)

    def fill(folder, old):
        old("run", "--data", folder / "portfolio", "--date", PUBLISHED_DAY)
        said = {question: old(*question.split(), "--format=json") for question in QUESTIONS[:-1]}
        said["key"] = old("keys", "create", "finance", "--scope", "all").strip()
        said["keys list"] = old("keys", "list", "--format=json")
        first = pd.DataFrame(json.loads(old("settle", "--format=json")))
        # A correction for one home, and an export meter for another, which that release ignored.
        events = pd.read_csv(folder / "portfolio" / "events.csv", parse_dates=["start"])
        event = events.query("direction == 'turn_down' and start < '2025-02-01T00Z'").iloc[-1]
        one, other = first.query("event_id == @event.event_id and payment > 0")["unit_id"][:2]
        day = readings("out", str(event["start"].date()), [0.0] * 48)
        day["kwh"] = (day["ts"] == event["start"]) * 2.0
        more = write_portfolio(
            folder / "more",
            units=f"unit_id,asset_class,parent_unit_id\nout,export,{other}\n",
            readings=pd.concat([day, readings(one, event["start"].tz_localize(None), [-1.0])]),
        )
        said["settle"] = old("settle", "--data", more, "--format=json")
        said["versions"] = old("settle", "--by=version", "--format=json")
        said["export"] = [event["event_id"], other, round(2 * event["price_per_kwh"], 2)]
        # A price that was corrected, and not yet settled.
        repriced = events[events["event_id"] == first["event_id"][0]]
        repriced = repriced.assign(price_per_kwh=2 * repriced["price_per_kwh"])
        old("load", write_portfolio(folder / "price", events=repriced.to_csv(index=False)))
        old("backup", folder / "backup.tar")
        (folder / "said.json").write_text(json.dumps(said))
        assert json.loads((folder / "home" / "workspace.json").read_text()) == {"format": 1}

    folder = built_once("released", build)
    return folder, json.loads((folder / "said.json").read_text())


def test_the_migrations_bring_the_release_s_tables_up_to_the_schema(tmp_path):
    source = f"{RELEASE}:storage/serving/migrations/versions/0001_serving_tables.py"
    exec(subprocess.check_output(["git", "show", source], cwd=ROOT), first := {})
    with sa.create_engine(f"sqlite:///{tmp_path}/old.db").begin() as connection:
        with Operations.context(MigrationContext.configure(connection)):
            first["upgrade"]()
        connection.exec_driver_sql(f"create table {VERSION_TABLE} as select '0001' as version_num")
    with connect_to_file(tmp_path / "old.db").connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []


def assert_has(rows, before):
    before = pd.DataFrame(json.loads(before)) if isinstance(before, str) else before
    assert len(before)
    pd.testing.assert_frame_equal(rows[before.columns], before, check_dtype=False)


@pytest.mark.parametrize("is_restored", [False, True])
def test_it_opens_whole(released, tmp_path, is_restored):
    (folder, said), provider = released, Provider(tmp_path / "home")
    if is_restored:
        assert provider("restore", folder / "backup.tar").code == 0
    else:
        shutil.copytree(folder / "home", provider.home)
    for question in QUESTIONS:
        assert_has(provider.rows(*question.split()), said[question])
    versions = pd.DataFrame(json.loads(said["versions"])).drop(columns="loaded_since")
    assert set(versions["version"]) == {1, 2}
    latest = versions.drop_duplicates("event_id", keep="last").reset_index(drop=True)
    totals = provider.rows("show", "settlements").query("level == 'portfolio'")
    assert_has(totals.reset_index(), latest)
    workspace = Workspace.open(provider.home)
    api = TestClient(create_app(workspace), headers={"Authorization": f"Bearer {said['key']}"})
    event_id, before = said["export"][0], pd.DataFrame(json.loads(said["settle"]))
    units = api.get("/v1/homes/settlements", params={"event_id": event_id}).json()["data"]
    assert_has(pd.DataFrame(units), before.query("event_id == @event_id").reset_index(drop=True))
    registry = Registry(workspace)
    assert registry.files(registry.champion("flexcast-demand")).is_relative_to(provider.home)
    for model in ("demand", "flexibility", "devices"):  # each runs the code that was stored with it
        assert mlflow.pyfunc.load_model(f"models:/flexcast-{model}@champion").unwrap_python_model()
    assert "broken" not in set(provider.rows("doctor")["state"])


def test_new_rules_arrive_as_versions_and_what_was_paid_is_not_paid_again(released, tmp_path):
    (folder, said), provider = released, Provider(tmp_path / "home")
    shutil.copytree(folder / "home", provider.home)
    event_id, exporter, export_pay = said["export"]
    assert "customer_id" in flexcast.open(provider.home).table("units")
    assert "mark-paid" in provider("payments", "due").err

    before = pd.DataFrame(json.loads(said["settle"]))
    marked = provider.rows("payments", "mark-paid", "--through", LAST_DAY)
    assert marked["amount"].sum() == pytest.approx(before["payment"].sum())
    # That release kept no `enrolment`, so events without a list of homes wait for it.
    assert provider.rows("payments", "held")["reason"].str.contains("enrolment").any()
    events = pd.read_csv(folder / "portfolio" / "events.csv").drop(columns="price_per_kwh")
    provider.load("enrolment", events=events.to_csv(index=False))
    lines, now = provider.close(LAST_DAY), provider.rows("settle")
    held = provider.rows("payments", "held").get("paid", pd.Series()).sum()
    balance = (lines["amount"] + lines["carried"]).sum()
    assert balance == pytest.approx(now["payment"].sum() + held - before["payment"].sum())
    was, is_now = (
        rows.set_index(["event_id", "unit_id"])["payment"][event_id, exporter]
        for rows in (before, now)
    )
    assert is_now - was == pytest.approx(export_pay, abs=0.1)
    first = before["event_id"][0]
    was, is_now = (rows["payment"][rows["event_id"] == first].sum() for rows in (before, now))
    assert is_now > 1.5 * was > 0
    history = provider.rows("settle", "--event", event_id, "--by", "version")
    assert "the rules of a new release" in history["cause"][2]
    old = provider.rows("settle", "--event", event_id, "--version", 2)
    assert_has(old, before.query("event_id == @event_id").reset_index(drop=True))
