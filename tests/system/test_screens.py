"""An operator's work in the screens that `flexcast up` opens, with Airflow's real scheduler."""

import contextlib
import os
import re
import signal
import subprocess
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import urljoin
from zoneinfo import ZoneInfo

import httpx
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from pipelines.ingest.loading import ingest
from pipelines.offers.standing import standing_schedules
from pipelines.train.models import DEMAND
from storage.registry import Registry
from storage.serving.publications import ServingDatabase
from tests.browser import new_page
from tests.market.offers.making import price_rows
from tests.support import (
    FLEXCAST,
    LAST_DAY,
    NEVER,
    PUBLISHED_DAY,
    Command,
    free_port,
    wait_for,
    write_portfolio,
)

pytestmark = pytest.mark.system


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return hosts


@pytest.fixture
def up(published_workspace, heard):
    ports = {f"FLEXCAST_{name}_PORT": str(free_port()) for name in ("AIRFLOW", "MLFLOW", "API_")}
    due = (datetime.now(UTC) + timedelta(minutes=2)).astimezone(ZoneInfo("Europe/London"))
    os.environ |= ports | NEVER | {"FLEXCAST_DEADLINE_SCHEDULE": f"{due.minute} {due.hour} * * *"}
    command = [*FLEXCAST, "up", "--home", published_workspace.home]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url, password = re.search(r"(http\S+) .* (\S+)$", process.stdout.readline()).groups()
            mlflow_url = process.stdout.readline().split()[1]
            _, api_url, _, key = process.stdout.readline().split()
            with new_page(url, mlflow_url.split("/#")[0]) as page:
                page.goto(url)
                page.locator("input[name=username]").fill("admin")
                page.locator("input[name=password]").fill(password)
                page.keyboard.press("Enter")
                page.get_by_role("link", name="Dags").first.wait_for()
                page.goto("about:blank")  # Airflow's pages keep a core busy as they refresh
                yield SimpleNamespace(
                    process=process,
                    page=page,
                    url=url,
                    mlflow_url=mlflow_url,
                    api_url=api_url,
                    key=key,
                    get=lambda path: page.request.get(f"{url}/api/v2/{path}").json(),
                    workspace=published_workspace,
                    serving=ServingDatabase(published_workspace),
                )
        finally:
            process.terminate()


def test_an_operator_runs_it_from_the_screens(up, simulated_portfolio, tmp_path, heard):
    # One test, since the servers take longer to start than any of these takes to run.
    a_commands_run_is_there_with_its_logs_and_assets(up)
    new_prices_start_a_schedule(up, tmp_path / "prices")
    a_bad_batch_is_red_and_clear_recovers(up, simulated_portfolio, tmp_path / "batch")
    a_killed_command_leaves_its_dag_as_it_was(up)
    a_candidate_is_promoted_in_mlflow(up)
    wait_for(lambda: {"late", "failed", "quality"} <= {body["alert"] for body in heard})
    runs = up.get("dags/~/dagRuns?run_type=scheduled")["dag_runs"]
    assert "running" not in set(up.serving.runs()["status"])
    assert [run["dag_id"] for run in runs] == ["flexcast_deadline"]

    headers = {"Authorization": f"Bearer {up.key}"}
    served = httpx.get(f"{up.api_url}/v1/demand", headers=headers, trust_env=False)
    assert len(served.json()["data"]) >= 3 * 48
    assert "/login?next=" in httpx.get(f"{up.url}/data-docs/", trust_env=False).headers["location"]
    children = psutil.Process(up.process.pid).children(recursive=True)
    assert listening_hosts(children) == {"127.0.0.1"}
    up.process.send_signal(signal.SIGINT)
    assert up.process.wait(120) == 0
    _, alive = psutil.wait_procs(children, timeout=5)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def a_commands_run_is_there_with_its_logs_and_assets(up):
    assert not up.get("dags/flexcast_daily")["is_paused"]
    (run,) = up.get("dags/flexcast_daily/dagRuns")["dag_runs"]
    wait_for((up.workspace.home / "warehouse" / "docs" / "index.html").exists, seconds=300)
    up.page.goto(f"{up.url}/dags/flexcast_daily/runs/{run['dag_run_id']}/tasks/train.register")
    expect(up.page.get_by_text(up.serving.record()["demand_model"]).first).to_be_visible()
    events = {
        each["name"]: each["extra"] for each in up.get("assets/events?limit=100")["asset_events"]
    }
    assert events["model.flexcast-demand"]["version"] == up.serving.record()["demand_model"]
    assert events["publication.day-ahead"]["run"] == up.serving.record()["run_id"]
    assert set(events["mart.units"]["tests"].values()) == {"pass"}
    up.page.get_by_role("link", name="dbt docs").click()
    expect(up.page.frame_locator("iframe").get_by_text("Graph Exploration").first).to_be_visible()
    up.page.goto("about:blank")


def new_prices_start_a_schedule(up, folder):
    start = pd.Timestamp(PUBLISHED_DAY + timedelta(1), tz="UTC")
    prices = price_rows([500] * 2 + [-500] * 8 + [500] * 38, start=start)
    ingest(up.workspace, [write_portfolio(folder, prices=prices)]).raise_refusals()
    up.page.request.post(
        f"{up.url}/api/v2/dags/flexcast_prices/dagRuns", data={"logical_date": None}
    )
    wait_for(lambda: up.serving.record("schedule"))
    (run,) = up.get("dags/flexcast_schedule/dagRuns")["dag_runs"]
    assert run["run_type"] == "asset_triggered"
    kwh = standing_schedules(up.workspace, PUBLISHED_DAY).groupby("ts")["kwh"].sum()
    assert prices.set_index("ts")["spot_per_mwh"][kwh.idxmax()] == -500


def a_bad_batch_is_red_and_clear_recovers(up, portfolio, folder):
    page, rows = up.page, pd.read_parquet(portfolio / "readings")
    rows = rows[rows["ts"].dt.date == LAST_DAY].assign(ts=lambda r: r["ts"] + timedelta(1))
    write_portfolio(folder, readings=rows.assign(kwh=1000 * rows["kwh"]))
    page.goto(f"{up.url}/dags/flexcast_retrain")
    page.get_by_role("button", name="Trigger Dag").click()
    page.locator("#element_date").fill(str(LAST_DAY + timedelta(3)))
    page.locator("#element_data").fill(str(folder))
    page.get_by_role("dialog").get_by_role("button", name="Trigger").click()
    page.wait_for_url("**/runs/**")
    run = page.url.removeprefix(f"{up.url}/")

    def wait_until(task, state):
        page.goto("about:blank")
        path = f"{run.replace('/runs/', '/dagRuns/')}/taskInstances/{task}"
        wait_for(lambda: up.get(path).get("state") == state)

    def open_failed(task):
        wait_until(task, "failed")
        wait_for(lambda: up.get(run.replace("/runs/", "/dagRuns/"))["state"] == "failed")
        page.goto(f"{up.url}/{run}/tasks/{task}")

    def clear_with(mended):
        write_portfolio(folder, readings=mended)
        page.get_by_role("button", name="Press shift+c to clear").click()
        page.get_by_role("button", name="Confirm").click()
        expect(page.get_by_role("dialog")).to_have_count(0)

    open_failed("ingest")
    expect(page.get_by_text(re.compile(r"readings\.parquet.*\bWh\b", re.S)).first).to_be_visible()
    clear_with(rows[rows["unit_id"] < "home-000020"])
    open_failed("check_quality")
    page.goto(page.locator("a[href*='/data-docs/runs/']").first.get_attribute("href"))
    expect(page.get_by_text("Failed").first).to_be_visible()
    page.go_back()
    clear_with(rows)
    wait_until("check_quality", "success")
    assert up.serving.runs()["status"].iloc[-1] == "running"

    page.goto(f"{up.url}/{run}")
    page.get_by_role("button", name="Mark Dag Run as...").click()
    page.get_by_role("menuitem", name="Failed").click()
    page.get_by_role("button", name="Confirm").click()
    wait_for(lambda: up.serving.runs()["status"].iloc[-1] == "failed", seconds=120)
    page.goto("about:blank")


def a_killed_command_leaves_its_dag_as_it_was(up):
    count = len(up.serving.runs())
    command = Command("weekly", "score", "--home", up.workspace.home)
    wait_for(lambda: len(up.serving.runs()) > count, pause=0.1)
    command.signal(signal.SIGKILL)
    wait_for(lambda: up.serving.runs()["status"].iloc[-1] == "failed", seconds=120)
    assert not up.get("dags/flexcast_score")["is_paused"]
    assert [run["state"] for run in up.get("dags/flexcast_score/dagRuns")["dag_runs"]] == ["failed"]


def a_candidate_is_promoted_in_mlflow(up):
    page, registry = up.page, Registry(up.workspace)
    page.goto(up.mlflow_url)
    page.get_by_role("gridcell", name="selection for").get_by_role("button").first.click()
    page.get_by_role("link", name="bl01", exact=True).first.click()
    expect(page.get_by_text("Parent run", exact=True)).to_be_visible()
    logged = page.locator("main a[href*='/models/m-']").first.get_attribute("href")
    page.goto(urljoin(page.url, logged))
    page.get_by_role("button", name="Register model").click()
    page.get_by_role("dialog").get_by_role("combobox").click()
    page.get_by_text(DEMAND, exact=True).last.click()
    page.get_by_role("button", name="Register", exact=True).click()
    wait_for(lambda: len(registry.client.search_model_versions(f"name = '{DEMAND}'")) == 2)
    page.goto(urljoin(page.url, f"#/models/{DEMAND}/versions/2"))
    page.get_by_role("button", name="Add", exact=True).first.click()
    page.get_by_role("dialog").get_by_role("combobox").fill("champion")
    page.keyboard.press("Enter")
    page.get_by_role("dialog").get_by_role("heading").first.click()
    page.get_by_role("button", name="Save aliases").click()
    assert wait_for(lambda: registry.promoted(DEMAND), seconds=120).label == "bl01/v2"
    page.goto("about:blank")
