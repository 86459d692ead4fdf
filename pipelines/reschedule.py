"""Watch for new prices and events, and schedule the published offers again when they come."""

from datetime import UTC, datetime

from pipelines.ingest.arrivals import find_sources
from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import from_airflow, pull, sources
from pipelines.offers.schedule import schedule_offers
from pipelines.offers.standing import JOB, schedule_record
from pipelines.outcome import record_failure, start_run
from pipelines.publish.publish import finish, publish
from pipelines.publish.results import require_record
from storage.raw import RawLake
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

WATCHED = ("prices", "events", "participation")


def watch(workspace: Workspace) -> list[int]:
    """Fetch prices and events, and return the loads that the offers were not scheduled on.

    With no published offers, nothing is fetched.
    """
    serving = ServingDatabase(workspace)
    daily = serving.record()
    if not daily or not RunFiles(workspace, daily["run_id"]).has("offers"):
        return []
    _fetch(workspace)
    runs = serving.runs()
    runs = runs[(runs["job"] == JOB) & (runs["started_at"] > daily["finished_at"])]
    # A run for today starts after its marts were built, so it may not have seen every earlier load.
    is_its_day = runs["date"].isna() | (runs["date"] == daily["date"])
    since = max([daily["started_at"], *runs["started_at"][is_its_day]])
    raw, calendar = RawLake(workspace), workspace.calendar
    loads = [load for load in raw.loads if load.loaded_at > since and load.table in WATCHED]
    # Past prices change nothing, and the imbalance brings some all day long.
    now = datetime.now(UTC)
    start = calendar.at(daily["date"]) if daily["date"] < calendar.day_of(now) else now
    last_ts = raw.rows("prices").groupby("load_id")["ts"].max()
    return [load.id for load in loads if last_ts.get(load.id, start) >= start]


def _fetch(workspace: Workspace) -> None:
    for source in sources(workspace.settings):
        pull(workspace, source, from_airflow, only_prices_ahead=True)
    if data := workspace.settings.data:
        files, _ = find_sources([workspace.home / data.expanduser()])
        ingest(workspace, [file.path for file in files if file.table in WATCHED]).raise_refusals()


def reschedule(run: Run, now: datetime) -> None:
    """Schedule and publish the run's day. If it is ahead, today goes first, in its own run."""
    workspace, today = run.workspace, run.workspace.calendar.day_of(now)
    if today < run.day and today in ServingDatabase(workspace).published():
        with record_failure(workspace, run_id := start_run(workspace, JOB)):
            reschedule(Run.begin(workspace, run_id, today, run.marts), now)
    serving = ServingDatabase(workspace)
    daily = require_record(serving, "daily", run.day)
    serving.update_run(run.id, date=run.day)
    # A past day is scheduled whole, as nothing can act on it.
    schedule_offers(run, RunFiles(workspace, daily["run_id"]), now if run.day == today else None)
    if not run.has("schedules"):
        finish(run)
        return
    first = schedule_record(serving, daily, first=True)
    is_first = first["job"] != JOB and not RunFiles(workspace, first["run_id"]).has("schedules")
    run.save_json(JOB, {"daily": daily["run_id"], "first": run.id if is_first else first["run_id"]})
    publish(run)
