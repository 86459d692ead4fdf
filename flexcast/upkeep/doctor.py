"""Check a workspace and its services, and say what to do about each fault."""

import os
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import httpx
import pandas as pd
import pyarrow.parquet as pq

from features.calendar import DAY
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.overlaps import Overlaps
from pipelines.settle.payments.reconciliation import check_books, check_settlements
from pipelines.train.models import DEMAND, DEVICES, FLEXIBILITY
from pipelines.transform.build import is_outdated
from storage.books import Books
from storage.errors import FlexcastError, StoreError
from storage.files import is_on_store
from storage.marts import Marts, current_version, has_unbuilt_loads
from storage.raw import RawLake
from storage.registry import Registry, registry_faults
from storage.resources import MIN_DISK_BYTES, MIN_MEMORY_BYTES, memory_bytes
from storage.seals import SEAL, verify
from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore
from storage.workspace import FORMAT_VERSION, Workspace

LOW_GB, LARGE_RUN_GB, EXPIRY_WARNING_DAYS = 2, 4, 14
State = Literal["ok", "warning", "broken"]
Finding = tuple[State, str]


def examine(workspace: Workspace) -> pd.DataFrame:
    """Return a row for each check: its name, its state, and what it found."""
    checks = [_disk, _memory, _store, _raw_lake, _marts, _settlements, _overlaps, _books]
    checks += [_database, _publication, _models, _keys, _airflow, _api]
    rows = []
    for check in checks:
        try:
            finding = check(workspace)
        except registry_faults() as error:  # its text may hold a URL with a password
            finding = "broken", f"it cannot be reached ({type(error).__name__})"
        except (FlexcastError, OSError, ValueError) as error:
            finding = "broken", str(error).splitlines()[0]
        rows.append((check.__name__.lstrip("_"), *finding))
    return pd.DataFrame(rows, columns=["check", "state", "found"])


def _disk(workspace: Workspace) -> Finding:
    free_gb = shutil.disk_usage(workspace.home).free / 1e9
    if not os.access(workspace.home, os.W_OK) or free_gb < MIN_DISK_BYTES / 1e9:
        return "broken", f"{workspace.home} is full or cannot be written"
    found = f"format {FORMAT_VERSION}; {free_gb:,.1f} GB free"
    return "warning" if free_gb < LOW_GB else "ok", found


def _memory(workspace: Workspace) -> Finding:
    found = f"{(size := memory_bytes()) / 1e9:,.1f} GB to be had"
    if size < LARGE_RUN_GB * 1e9:
        state: State = "broken" if size < MIN_MEMORY_BYTES else "warning"
        return state, f"{found}; a large portfolio needs about {LARGE_RUN_GB} GB"
    return "ok", found


def _store(workspace: Workspace) -> Finding:
    if not is_on_store(store := workspace.shared):
        return "ok", "none: the lake is in the workspace"
    try:
        if store.keeps_versions():
            return "warning", f"{store} keeps old versions of files, which `erase` leaves"
    except StoreError as error:
        return "warning", f"{store} does not say if it keeps old versions ({error.cause})"
    return "ok", str(store)


def _raw_lake(workspace: Workspace) -> Finding:
    raw = RawLake(workspace)
    for path in (raw.folder(load) / part.name for load in raw.loads for part in load.parts):
        try:
            _read_footer(path)
        except (OSError, ValueError):
            return "broken", f"{path} is missing or damaged: restore a back-up"
    return "ok", f"{len(raw.loads):,} loads"


def _marts(workspace: Workspace) -> Finding:
    if current_version(workspace) is None:
        return "warning", "none yet: `flexcast load FOLDER` builds them"
    built = Marts.open(workspace)
    for name in built.version.files:
        try:
            _read_footer(built.root / name)
        except (OSError, ValueError):
            return "broken", f"{name} is missing or damaged: delete {built.root}, and run again"
    if has_unbuilt_loads(workspace):
        return "warning", "newer data is loaded, which the next run will build"
    return "ok", f"version {built.version.number}, {len(built.shards)} shards"


def _settlements(workspace: Workspace) -> Finding:
    return "ok", f"{check_settlements(workspace):,} versions"


def _overlaps(workspace: Workspace) -> Finding:
    if built := current_version(workspace):
        if is_outdated(workspace, built):
            return "warning", "not checked until the next run has built the marts again"
        overlaps = Overlaps(Roster.open(workspace), Books(workspace).decisions)
        for note in overlaps.notes(SettlementStore(workspace).all_latest(), unsettled=True):
            return "warning", note
    return "ok", "no conflict between events is open"


def _books(workspace: Workspace) -> Finding:
    books = check_books(workspace)
    paid = sum(run.pence for run in books.runs) / 100
    records = f"{len(books.decisions):,} decisions, {len(books.goodwill):,} goodwill payments"
    return "ok", f"{len(books.runs):,} payment runs of {paid:,.2f} in all; {records}"


def _database(workspace: Workspace) -> Finding:
    serving = ServingDatabase(workspace)
    records = serving.runs()
    if len(records) and (last := records.iloc[-1])["status"] in ("failed", "refused"):
        return "warning", f"the last run {last['status']}: {last['error'].splitlines()[0]}"
    return "ok", f"{serving.engine.dialect.name}, {len(records):,} runs"


def _publication(workspace: Workspace) -> Finding:
    if (record := ServingDatabase(workspace).record()) is None:
        return "warning", "none yet: `flexcast run` makes one"
    if record["date"] < workspace.calendar.day_of(datetime.now(UTC)):
        return "warning", f"the latest is for {record['date']}, which is past"
    found = " ".join([f"for {record['date']}.", *record["flags"]])
    return "warning" if record["flags"] else "ok", found


def _models(workspace: Workspace) -> Finding:
    registry = Registry(workspace)
    champions = list(filter(None, map(registry.champion, (DEMAND, FLEXIBILITY, DEVICES))))
    for champion in champions:
        try:
            for path in verify(registry.files(champion)).rglob(SEAL):
                verify(path.parent)
        except (OSError, ValueError) as error:
            return "broken", f"{champion.model} {champion.label}: {error}; the next run refits it"
    return "ok", ", ".join(f"{each.model} {each.label}" for each in champions) or "none yet"


def _keys(workspace: Workspace) -> Finding:
    active = Keys(ServingDatabase(workspace)).as_frame().query("status == 'active'")
    last = pd.to_datetime(active.groupby("name")["expires_at"].max(), utc=True)
    if len(ending := last[last < datetime.now(UTC) + EXPIRY_WARNING_DAYS * DAY]):
        return "warning", f"soon to expire: {', '.join(ending.index)}; see `flexcast keys rotate`"
    return "ok", f"{len(active)} active"


def _airflow(workspace: Workspace) -> Finding:
    base = str(workspace.settings.airflow_uri or workspace.settings.airflow_url).rstrip("/")
    if (health := _health(f"{base}/api/v2/monitor/health")) is None:
        return "warning", f"nothing answers at {base}, so no run is scheduled"
    parts = "metadatabase", "scheduler", "dag_processor"
    if down := [name for name in parts if health.get(name, {}).get("status") != "healthy"]:
        return "broken", f"not healthy: {', '.join(down)}"
    return "ok", base


def _api(workspace: Workspace) -> Finding:
    settings = workspace.settings.api
    base = f"{settings.scheme}://127.0.0.1:{settings.port}"
    return ("ok", base) if _health(f"{base}/health") else ("warning", f"nothing answers at {base}")


def _read_footer(path: Path) -> None:
    with path.open("rb") as file:  # so a store's is not copied
        pq.read_metadata(file)


def _health(url: str) -> dict[str, dict[str, str]] | None:
    try:
        # No secret is sent, and a certificate seldom names the loopback address.
        response = httpx.get(url, timeout=5, trust_env=False, verify=False)
        return dict(response.raise_for_status().json())
    except (httpx.HTTPError, ValueError, TypeError):
        return None
