"""Undo a load. Its rows stay in the raw lake, and a new record marks them as withdrawn."""

from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.ingest.engine import open_engine
from pipelines.ingest.meters import FileMeters, MeterCatalogue
from pipelines.ingest.parts import screened_readings
from storage.compaction import unmerge
from storage.errors import BadInputError
from storage.raw import METERS, QUARANTINE, Load, RawLake, parts_of
from storage.serving.actions import record_action
from storage.users import current_user
from storage.workspace import Workspace

READINGS_TO_LEARN_FROM = 1_000
# A step that was worked out after a bad load may have come from it.
LAST_READINGS = """(
    select * replace (if(load_id < {first_unloaded}, step_minutes, null) as step_minutes)
    from (from sent semi join meters using (unit_id) qualify row_number() over (
        partition by unit_id, ts, coalesce(channel, 'net') order by load_id desc) = 1)
    qualify row_number() over (partition by unit_id order by ts desc, load_id desc) <= {count}
)"""


def unload(workspace: Workspace, load_id: int, note: str = "") -> Load:
    """Take a load back, and return the record of that, which has the next load number."""
    with workspace.lock("transform"), workspace.lock("ingest"):
        raw = RawLake(workspace)
        load = _active_load(raw, load_id)
        unmerge(raw, load)
        with raw.appending(load.table) as folder:
            if load.table == "readings":
                catalogue = MeterCatalogue(raw, workspace.settings.units_per_shard)
                pq.write_table(_reinfer(raw, load, catalogue, folder), folder / METERS)
            record = Load(
                id=raw.next_id,
                table=load.table,
                source=load.source,
                digest=f"unload-{load.id}",
                loaded_at=datetime.now(UTC),
                rows_kept=0,
                rows_quarantined=0,
                assumptions={"by": current_user(), "note": note},
                is_simulated=load.is_simulated,
                parts=[],
                takes_back=load.id,
            )
            record.save(folder)
    record_action(workspace, "took back", f"load {load.id}", note)
    return record


def list_loads(workspace: Workspace) -> pd.DataFrame:
    """Return a row for each load, and for each record of one being taken back."""
    raw = RawLake(workspace)
    unloaded = raw.unloaded
    columns = ["id", "table", "file", "loaded_at", "rows_kept", "rows_quarantined", "status"]
    columns += ["takes_back", "by", "note"]
    rows = [
        load.model_dump(include=set(columns))
        | {"file": load.source, "status": "unloaded" if load.id in unloaded else "active"}
        | (load.assumptions | {"status": "unload"} if load.takes_back else {})
        for load in raw.loads
    ]
    return pd.DataFrame(rows, columns=columns).astype({"takes_back": "Int64"})


def _active_load(raw: RawLake, load_id: int) -> Load:
    load = next((load for load in raw.loads if load.id == load_id), None)
    if load is None:
        raise BadInputError(f"There is no load {load_id}. `flexcast loads` lists them.")
    if load.takes_back or load.id in raw.unloaded:
        raise BadInputError(
            f"Load {load.takes_back or load.id} has been taken back already. "
            f"To bring it in again, run `flexcast load {load.source}`."
        )
    return load


def _reinfer(raw: RawLake, load: Load, catalogue: MeterCatalogue, scratch: Path) -> pa.Table:
    """Return the catalogue, with the load's meters inferred again from their other readings."""
    others = parts_of(each for each in raw.loads_of("readings") if each is not load)
    files = [raw.folder(load) / QUARANTINE, *raw.paths(parts_of([load]))]
    is_affected = pa.repeat(False, len(catalogue.rows))
    for file in files:
        ids = pq.read_table(file, columns=["unit_id"])["unit_id"].unique()
        is_affected = pc.or_(is_affected, pc.is_in(catalogue.rows["unit_id"], ids))
    first = min([load.id, *raw.unloaded])
    sql = LAST_READINGS.format(first_unloaded=first, count=READINGS_TO_LEARN_FROM)
    for shard, affected in catalogue.rows.filter(is_affected).to_pandas().groupby("shard"):
        meters, seen = FileMeters(catalogue, affected["unit_id"]), set()
        meters.reset()
        with TemporaryDirectory(dir=scratch) as spill, open_engine(Path(spill)) as engine:
            engine.register("sent", raw.readings(each for each in others if each[1].shard == shard))
            for screened in screened_readings(engine, sql, meters):
                for rows in screened:
                    seen.update(rows["meter"].unique().to_pylist())
        meters.known = meters.known.iloc[sorted(seen)]
        catalogue.rows = meters.merged_catalogue()
    return catalogue.rows
