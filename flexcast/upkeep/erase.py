"""Take a home out of every file and table of the workspace.

Its payments stay under a pseudonym, so that invoiced totals do not change. So do its opt-ins,
because an event with no opt-ins on record would be taken to include every home.
"""

import json
import re
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from flexcast.services.cluster import task_logs
from pipelines.quality.data_docs.history import forget_units
from pipelines.settle.payments.payment_runs import billing_text
from pipelines.train.own import ESTIMATOR_FILE
from storage.books import BILLING, Books
from storage.erasures import drop_units, erased_among, pseudonyms, record_erasure
from storage.errors import BadInputError
from storage.files import atomic_write, remove, write_text
from storage.raw import RawLake
from storage.seals import SEAL, digest_of, verify, write_checksums
from storage.serving.actions import redact_actions
from storage.serving.publications import ServingDatabase
from storage.serving.schema import PUBLISHED, runs
from storage.units import current_units, unit_history
from storage.workspace import Workspace

# These hold ids and are made again when needed.
SCRATCH, LAKE_SCRATCH = ("scratch", "quality.html"), ("history", "runs/*/training")
LOGS = ("logs/*.log", "warehouse/logs/*", "airflow/server/logs/**/*.log")
LAKE_LOGS = ("runs/*/*.log", "runs/*/checks.json")
SQLITE_VACUUM = ("VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)")
POSTGRES_VACUUM = ("VACUUM FULL offers, runs, actions",)
PARTICIPATION = ("raw/participation/*/*.parquet", "marts/builds/*/participation/*.parquet")
# The erased home could be worked out from these totals. The next build sums them again.
TOTALS = "marts/builds/*/group_totals/*.parquet"
SEALED = ("books/*/[0-9]*", "settlements/*/*/parts/[!.]*")
FREE_TEXT = ("note", "cause", "causes")
Redact = Callable[[str], str]
Pseudonyms = dict[str, dict[str, str]]  # for each column, the pseudonym of each id


def unit_and_devices(workspace: Workspace, unit_id: str) -> list[str]:
    """Return the ids of a unit and its devices, even if an earlier erasure has begun on it."""
    raw = RawLake(workspace)
    units = raw.latest("units")
    known = {*units["unit_id"], *units["parent_unit_id"], *raw.meters()["unit_id"].to_pylist()}
    if unit_id not in known and not erased_among(workspace, {unit_id}):
        others = [raw.latest("runs")["unit_id"], raw.quarantine()["unit_id"]]
        unloaded = (raw.folder(load) for load in raw.loads if load.id in raw.unloaded)
        paths = (path for folder in unloaded for path in folder.glob("*.parquet"))
        others += [pd.read_parquet(path).get("unit_id", pd.Series()) for path in paths]
        if not any((ids == unit_id).any() for ids in others):
            raise BadInputError(f"There is no unit {unit_id!r} in {workspace.home}.")
    units = current_units(raw)
    return list(dict.fromkeys([unit_id, *units["unit_id"][units["parent_unit_id"] == unit_id]]))


def erase(workspace: Workspace, unit_ids: list[str]) -> int:
    """Erase the units, and return the number of rows. If it is cut short, it can be run again."""
    home, lake = workspace.home, workspace.lake
    customer_ids = exclusive_customers(workspace, unit_ids)
    names = "|".join(map(re.escape, [*unit_ids, *customer_ids]))
    any_id = re.compile(rf"(?<![\w-])({names})(?![\w-])")

    def redact(text: str) -> str:
        return any_id.sub("[erased]", text)

    with workspace.all_locks():
        record_erasure(workspace, unit_ids)
        Books(workspace).drop_unfinished()
        for path in _matching(home, SCRATCH) + _matching(lake, LAKE_SCRATCH):
            remove(path)
        for path in lake.glob(TOTALS):
            with atomic_write(path) as draft:
                pq.write_table(pq.read_schema(path).empty_table(), draft)
        forget_units(workspace, [*unit_ids, *customer_ids])
        rows = _erase_from_models(workspace, unit_ids)
        rows += _keep_under_pseudonyms(workspace, unit_ids, customer_ids, redact)
        _erase_from_database(workspace, unit_ids, redact)
        for path in [*_matching(home, LOGS), *_matching(lake, LAKE_LOGS), *task_logs(workspace)]:
            if any_id.search(text := path.read_text(errors="replace")):
                path.write_text(redact(text))  # in place, since a server may be writing to it
        for path in lake.glob("runs/*/notes/*.json"):
            write_text(path, json.dumps([redact(note) for note in json.loads(path.read_bytes())]))
        raw = RawLake(workspace)
        for load in raw.loads:
            assumptions = {topic: redact(text) for topic, text in load.assumptions.items()}
            update = {"source": redact(load.source), "assumptions": assumptions}
            if (cleared := load.model_copy(update=update)) != load:
                raw.rewrite(cleared)
        # The units table goes last, since a second attempt finds the devices there.
        paths = sorted(lake.rglob("*.parquet"), key=lambda p: p.match("raw/units/*/*"))
        rows += sum(drop_units(path, unit_ids) for path in paths)
        remove(home / "scratch")  # it has copies of a store's files again
    return rows


def exclusive_customers(workspace: Workspace, unit_ids: list[str]) -> list[str]:
    """Return the customers who have had these units and no other. A unit with none is its own."""
    rows = unit_history(RawLake(workspace)).to_pandas()
    is_erased = rows["unit_id"].isin(unit_ids)
    customers = {*unit_ids, *rows["customer_id"][is_erased].dropna()}
    return sorted(customers - set(rows["customer_id"].fillna(rows["unit_id"])[~is_erased]))


def _matching(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _erase_from_models(workspace: Workspace, unit_ids: list[str]) -> int:
    rows = 0
    for path in (workspace.shared / "mlflow").rglob("shard-*/coefficients.parquet"):
        try:
            verify(path.parent)
        except (ValueError, OSError):
            remove(path)  # it is damaged, and a new seal would hide that
            continue
        rows += drop_units(path, unit_ids)
        (path.parent / SEAL).unlink()
        write_checksums(path.parent)
    # A team's own estimator may keep the rows that it learned from. The next run fits it again.
    for path in (workspace.shared / "mlflow").rglob(f"shard-*/{ESTIMATOR_FILE}"):
        remove(path)
    return rows


def _erase_from_database(workspace: Workspace, unit_ids: list[str], redact: Redact) -> None:
    serving, offers = ServingDatabase(workspace), PUBLISHED["offers"]
    with serving.writer.begin() as connection:
        connection.execute(offers.delete().where(offers.c.unit_id.in_(unit_ids)))
        redact_actions(connection, redact)
        for run in connection.execute(runs.select()).all():
            notes = run.notes and list(map(redact, run.notes))
            error = run.error and redact(run.error)
            if (notes, error) != (run.notes, run.error):
                this_run = runs.c.run_id == run.run_id
                connection.execute(runs.update().where(this_run).values(notes=notes, error=error))
    # Deleted rows stay in the database's files until these are rewritten.
    is_sqlite = serving.engine.dialect.name == "sqlite"
    with closing(serving.engine.raw_connection()) as raw:
        if not is_sqlite:
            raw.driver_connection.autocommit = True  # type: ignore[union-attr]
        for statement in SQLITE_VACUUM if is_sqlite else POSTGRES_VACUUM:
            raw.cursor().execute(statement)


def _keep_under_pseudonyms(
    workspace: Workspace, unit_ids: list[str], customer_ids: list[str], redact: Redact
) -> int:
    """Replace the ids in the rows that must stay, and return the number renamed or dropped."""
    names = {
        "unit_id": pseudonyms(workspace, unit_ids),
        "customer_id": pseudonyms(workspace, customer_ids),
    }
    rows = 0
    for path in _matching(workspace.lake, PARTICIPATION):
        rows += 0 if path.name == "quarantine.parquet" else _rename(path, names, redact)
    for folder in _matching(workspace.lake, SEALED):
        rows += _rename_in_sealed(folder, names, redact)
    return rows


def _rename_in_sealed(folder: Path, names: Pseudonyms, redact: Redact) -> int:
    """Rename in a sealed folder. Only sound files are sealed again, so that no damage is hidden."""
    marker, rows = folder / ".erasing", 0
    sealed = json.loads((folder / SEAL).read_bytes()) if (folder / SEAL).exists() else {}
    if not marker.exists():  # it tells an attempt that was cut short which files were sound
        present = [name for name in sealed if (folder / name).exists()]
        sound = [name for name in present if digest_of(folder / name) == sealed[name]]
        write_text(marker, json.dumps(sound))
    for path in folder.glob("[!.]*.parquet"):
        if path.stem == "half_hours":
            rows += drop_units(path, list(names["unit_id"]))
        else:
            rows += _rename(path, names, redact)
    if (folder / BILLING).exists():
        lines = pq.read_table(folder / "lines.parquet").to_pandas()
        write_text(folder / BILLING, billing_text(lines))
    digests = {name: digest_of(folder / name) for name in json.loads(marker.read_bytes())}
    if sealed | digests != sealed:
        write_text(folder / SEAL, json.dumps(sealed | digests, indent=1))
    marker.unlink()
    return rows


def _rename(path: Path, names: Pseudonyms, redact: Redact) -> int:
    rows = pq.ParquetFile(path).read()
    is_renamed = pa.repeat(False, len(rows))
    for column in {*names, *FREE_TEXT} & set(rows.column_names):
        texts = rows[column]
        if (new := names.get(column)) is None:
            new = {text: redact(text) for text in pc.unique(texts).drop_null().to_pylist()}
        new = {old: text for old, text in new.items() if text != old}
        at = pc.index_in(texts, pa.array(list(new), texts.type))
        renamed = pc.coalesce(pa.array(list(new.values()), texts.type).take(at), texts)
        rows = rows.set_column(rows.column_names.index(column), rows.field(column), renamed)
        is_renamed = pc.or_(is_renamed, pc.is_valid(at))
    if count := pc.sum(is_renamed, min_count=0).as_py():
        with atomic_write(path) as draft:
            pq.write_table(rows, draft, compression="zstd")
    return int(count)
