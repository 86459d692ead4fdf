"""Load the pulled rows that the lake does not have yet."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pipelines.ingest.loading import ingest
from pipelines.ingest.pull.feed import ExportFile, PullContext
from pipelines.ingest.read import form_for, kept_rows, read_file
from storage.raw import Load, RawLake, parts_of, raw_schema
from storage.tables import TABLES
from storage.workspace import Workspace


def load_rows(context: PullContext, table: str, rows: pd.DataFrame) -> list[Load]:
    """Load the rows that differ from the lake's, and return the loads.

    `rows` has some of the table's columns. Of those that repeat a key, the last counts.
    """
    key = list(TABLES[table].key)
    rows = _as_arrow(rows, table).to_pandas()
    # Held from reading to writing, so that two sources of prices see each other's columns.
    with context.workspace.lock(f"pull-{table}"):
        if table == "prices":
            return _load_prices(context, rows)
        rows = rows.drop_duplicates(key, keep="last")
        return load_changes(context, table, rows, _current(context, table, rows))


def load_export(context: PullContext, table: str, export: ExportFile) -> list[Load]:
    """Load a file, and return the loads.

    All but prices are loaded whole, since a meter's step and its register are worked out from
    neighbouring rows.
    """
    if table != "prices":
        return _ingest(context, table, export, again=False)
    settings = _without_forms(context.workspace, export).settings
    typed = context.scratch / "typed.parquet"
    form = form_for(export.path, settings.forms, export.form, export.overrides)
    report = read_file(export.path, typed, table=table, timezone=settings.timezone, form=form)
    if report.rows_quarantined:
        context.notes.append(
            f"Unusable rows of prices were left out: {report.rows_quarantined:,}, "
            f"such as one where {report.examples[0][1]}."
        )
    return load_rows(context, table, pd.concat(kept_rows(typed, table)))


def _load_prices(context: PullContext, rows: pd.DataFrame) -> list[Load]:
    """Load prices, filling each row's blanks from the lake, since a blank would clear a value."""
    current = _current(context, "prices", rows)
    known = current[current["ts"].isin(rows["ts"])]
    merged = pd.concat([known, rows]).groupby("ts", as_index=False).last()  # skips blanks
    return load_changes(context, "prices", merged, current)


def _current(context: PullContext, table: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the lake's current rows, over the times and units of `rows`."""
    raw = RawLake(context.workspace)
    names: list[str] = TABLES[table].schema.names
    if "ts" not in names:
        return raw.latest(table)[names]
    first, last = rows["ts"].min(), rows["ts"].max()
    is_wanted = (ds.field("ts") >= first) & (ds.field("ts") <= last)
    if "unit_id" in names and rows["unit_id"].notna().all():
        is_wanted &= ds.field("unit_id").isin(list(rows["unit_id"].unique()))
    paths = raw.paths(
        (load, part)
        for load, part in parts_of(raw.loads_of(table))
        if (part.first or first) <= last and (part.last or last) >= first
    )
    found = ds.dataset(paths, raw_schema(table), "parquet").to_table(filter=is_wanted).to_pandas()
    return raw.current_rows(table, found)[names]


def load_changes(
    context: PullContext, table: str, rows: pd.DataFrame, current: pd.DataFrame
) -> list[Load]:
    """Load those of `rows` that are not among `current`, and return the loads."""
    is_known = pd.concat([current, rows]).duplicated().to_numpy()[len(current) :]
    if is_known.all():
        return []
    changes = _as_arrow(rows[~is_known], table)
    # A column that is left out keeps its values, so one that is to be cleared stays in.
    filled = [name for name in rows if rows[name].notna().any() or current[name].notna().any()]
    path = context.scratch / f"{table}.parquet"
    pq.write_table(changes.select(filled), path)
    return _ingest(context, table, ExportFile(path, None, {}), again=True)


def _without_forms(workspace: Workspace, export: ExportFile) -> Workspace:
    """Drop the user's forms unless the export names one, as a `files` pattern may match ours."""
    if export.form:
        return workspace
    return replace(workspace, settings=workspace.settings.model_copy(update={"forms": {}}))


def _ingest(context: PullContext, table: str, export: ExportFile, *, again: bool) -> list[Load]:
    workspace, form = _without_forms(context.workspace, export), export.form
    ingested = ingest(
        workspace, [export.path], table=table, form=form, overrides=export.overrides, again=again
    )
    ingested.raise_refusals()
    return ingested.loads


def _as_arrow(rows: pd.DataFrame, table: str) -> pa.Table:
    schema = TABLES[table].schema
    columns = [
        pa.array(rows[field.name], from_pandas=True).cast(field.type)
        if field.name in rows and rows[field.name].notna().any()
        else pa.nulls(len(rows), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)
