"""After a publication: drop old results and models, and merge small files."""

from datetime import UTC, date, datetime, timedelta

from features.calendar import DAY, days_between
from pipelines.quality.data_docs.history import prune_data_docs
from storage.compaction import compact
from storage.files import remove
from storage.marts import Marts, current_version
from storage.registry import Registry, registry_faults
from storage.runs import Run, RunFiles, log_progress, run_folder
from storage.serving.publications import ServingDatabase
from storage.serving.schema import JOB_OF, released_runs, runs
from storage.settlements import SettlementStore
from storage.workspace import Workspace

# A run that has not published is left alone this long, since it may be retried or still be read.
GRACE = timedelta(days=2)


def tidy(run: Run) -> None:
    """Delete the run's training files, and prune the workspace."""
    remove(run.folder / "training")  # the registry has the fits
    log_progress("tidy", prune(run.workspace, run.day))


def prune(workspace: Workspace, latest: date) -> str:
    """Delete what is older than the `keep` settings allow, and return a line that says what went.

    Days count back from `latest`. Readings and settlements are never pruned.
    """
    serving, keep = ServingDatabase(workspace), workspace.settings.keep
    with workspace.lock("upkeep"):
        oldest, days = latest - keep.results_days * DAY, 0
        for job in {*JOB_OF.values(), "schedule"}:
            # A job's latest publication stays, however old.
            for day, run_id in list(serving.published(job).items())[:-1]:
                if day < oldest:
                    serving.withdraw(run_id, "pruned")
                    days += 1
        _remove_folders(workspace, serving, oldest)
        for folder in workspace.lake.glob("history/*"):
            if folder.name < str(latest - DAY):
                remove(folder)
        try:
            versions = Registry(workspace).prune(latest - keep.models_days * DAY)
        except registry_faults():
            versions = 0  # they go when MLflow is back
        merged = compact(workspace)
    prune_data_docs(workspace)
    return f"pruned {days} publications and {versions} model versions; {merged} fewer raw files"


def _remove_folders(workspace: Workspace, serving: ServingDatabase, oldest: date) -> None:
    calendar = workspace.calendar
    event_days = {
        day
        for version in SettlementStore(workspace).all_latest()
        for day in days_between(calendar.day_of(version.start), version.last_day(calendar))
    }
    if current_version(workspace):
        events = Marts.open(workspace).table("events")
        event_days.update(*map(days_between, events["first_date"], events["last_date"]))
    released = {row.run_id for row in serving.rows(released_runs.select())}
    for run_id in serving.published("schedule").values():  # some keys are served only the first
        released.add((RunFiles(workspace, run_id).load_json("schedule") or {}).get("first"))
    for record in serving.rows(runs.select()):
        is_stale = record.status != "published" and datetime.now(UTC) - record.started_at > GRACE
        may_be_served = record.run_id in released and record.date >= oldest
        if record.status != "pruned" and (may_be_served or not is_stale):
            continue
        kept = {"airflow.json"}  # by which a run that is cleared in Airflow finds its own day
        has_published = record.job == "daily" and record.status in ("pruned", "superseded")
        # Homes are paid on these baselines, and a recent day's event may yet be loaded.
        if has_published and (record.date in event_days or record.date >= oldest):
            kept.add("baselines")
        for path in run_folder(workspace, record.run_id).glob("*"):
            if path.name not in kept:
                remove(path)
