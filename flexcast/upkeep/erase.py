"""Take a home out of every file and table of the workspace."""

import json
import re
from collections.abc import Callable
from contextlib import closing

import pandas as pd

from flexcast.upkeep.pseudonyms import keep_under_pseudonyms
from storage.erasures import drop_units, erased_among, record_erasure
from storage.errors import BadInputError
from storage.files import remove, write_text
from storage.raw import RawLake
from storage.seals import SEAL, seal, verify
from storage.serving.publications import ServingDatabase
from storage.serving.schema import PUBLISHED, runs
from storage.units import current_units, unit_history
from storage.workspace import Workspace

# These hold ids and are made again when needed.
SCRATCH = ("scratch", "lake/history", "lake/runs/*/training", "quality.html")
LOGS = ("lake/runs/*/*.log", "airflow/server/logs/**/*.log")


def units_of(workspace: Workspace, unit_id: str) -> list[str]:
    """The unit and its devices. One that was erased before is found again, to finish the job."""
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
    """Returns the number of rows. If it is cut short, it can be run again."""
    home = workspace.home
    customer_ids = customers_of(workspace, unit_ids)
    names = "|".join(map(re.escape, [*unit_ids, *customer_ids]))
    named = re.compile(rf"(?<![\w-])({names})(?![\w-])")

    def struck(text: str) -> str:
        return named.sub("[erased]", text)

    with workspace.all_locks():
        record_erasure(workspace, unit_ids)
        for path in [path for pattern in SCRATCH for path in home.glob(pattern)]:
            remove(path)
        rows = _from_models(workspace, unit_ids)
        rows += keep_under_pseudonyms(workspace, unit_ids, customer_ids, struck)
        _from_serving(workspace, unit_ids, struck)
        for path in (path for pattern in LOGS for path in home.glob(pattern)):
            if named.search(text := path.read_text(errors="replace")):
                write_text(path, struck(text))
        for path in home.glob("lake/runs/*/notes/*.json"):
            write_text(path, json.dumps([struck(note) for note in json.loads(path.read_bytes())]))
        raw = RawLake(workspace)
        for load in raw.loads:
            said = {topic: struck(text) for topic, text in load.assumptions.items()}
            cleared = load.model_copy(update={"source": struck(load.source), "assumptions": said})
            if cleared != load:
                raw.rewrite(cleared)
        # The units table goes last, since a second attempt finds the devices there.
        paths = sorted(workspace.lake.rglob("*.parquet"), key=lambda p: p.match("raw/units/*/*"))
        return rows + sum(drop_units(path, unit_ids) for path in paths)


def customers_of(workspace: Workspace, unit_ids: list[str]) -> list[str]:
    """The customers who have had these units and no other. A unit with none is its own."""
    rows = unit_history(RawLake(workspace)).to_pandas()
    is_erased = rows["unit_id"].isin(unit_ids)
    theirs = {*unit_ids, *rows["customer_id"][is_erased].dropna()}
    return sorted(theirs - set(rows["customer_id"].fillna(rows["unit_id"])[~is_erased]))


def _from_models(workspace: Workspace, unit_ids: list[str]) -> int:
    rows = 0
    for path in (workspace.home / "mlflow").rglob("shard-*/coefficients.parquet"):
        try:
            verify(path.parent)
        except (ValueError, OSError):
            remove(path)  # it is damaged, and a new seal would hide that
            continue
        rows += drop_units(path, unit_ids)
        (path.parent / SEAL).unlink()
        seal(path.parent)
    return rows


def _from_serving(workspace: Workspace, unit_ids: list[str], struck: Callable[[str], str]) -> None:
    serving, offers = ServingDatabase(workspace), PUBLISHED["offers"]
    with serving.writer.begin() as connection:
        connection.execute(offers.delete().where(offers.c.unit_id.in_(unit_ids)))
        for run in connection.execute(runs.select()).all():
            notes, error = (
                run.notes and list(map(struck, run.notes)),
                run.error and struck(run.error),
            )
            if (notes, error) != (run.notes, run.error):
                this_run = runs.c.run_id == run.run_id
                connection.execute(runs.update().where(this_run).values(notes=notes, error=error))
    # Deleted rows stay in the database's files until these are rewritten.
    is_sqlite = serving.engine.dialect.name == "sqlite"
    clearing = (
        ["VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"] if is_sqlite else ["VACUUM FULL offers, runs"]
    )
    with closing(serving.engine.raw_connection()) as raw:
        if not is_sqlite:
            raw.driver_connection.autocommit = True  # type: ignore[union-attr]
        for statement in clearing:
            raw.cursor().execute(statement)
