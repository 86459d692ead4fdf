"""Routes for the files that were loaded, and the rows that were set aside."""

from pathlib import Path

import pandas as pd
from fastapi import Response

from pipelines.ingest.unloading import list_loads
from serving.access import Aggregates, Homes
from serving.pages import TS, Listing, ResponseRows
from serving.view import PageRouter
from storage.raw import RawLake
from storage.serving.keys import Key
from storage.tables import PRICE_COLUMNS, TABLES

router = PageRouter(prefix="/v1", tags=["Loads"])
MONEY = {*PRICE_COLUMNS, "amount"}
WITH_MONEY = [name for name, table in TABLES.items() if MONEY & {*table.schema.names}]


@router.page("/loads", id=1, table="readings", loaded_at=TS, rows_kept=4800, rows_quarantined=2)
def loads(key: Aggregates, listing: Listing) -> Response:
    """Return the loads, the latest first. `file`, `note` and `assumed` need the `homes` scope."""
    workspace = listing.serving.workspace
    rows = list_loads(workspace)[::-1]
    if "homes" not in key.scopes:
        return listing.respond(None, ResponseRows(rows.drop(columns=["file", "note"])))
    assumed = {load.id: load.assumed for load in RawLake(workspace).loads if not load.takes_back}
    named = rows.assign(file=rows["file"].map(_name), assumed=rows["id"].map(assumed))
    return listing.respond(None, ResponseRows(named))


@router.page("/quarantine", load_id=1, source_row=17, unit_id="h-1", ts=TS, reason="no number")
def quarantine(key: Homes, listing: Listing, load_id: int | None = None) -> Response:
    """Return the rows that were set aside, of one load or of all, each as `raw` text."""
    return listing.respond(
        None, _shown(RawLake(listing.serving.workspace).quarantine(load_id), key)
    )


@router.page("/quarantine/causes", table="readings", cause="no number", rows=12, open_rows=2)
def causes(key: Homes, listing: Listing) -> Response:
    """Return the quarantine by cause, with advice. A row is open until a sound one replaces it."""
    return listing.respond(
        None, _shown(listing.request.app.state.prepared.quarantine_causes(), key)
    )


def _shown(rows: pd.DataFrame, key: Key) -> ResponseRows:
    """Return quarantined rows, less those that may quote money if the key may not see it."""
    is_hidden = rows["table"].isin(WITH_MONEY) & ("payments" not in key.scopes)
    notes = ["Rows of tables that have prices or payments need a key with the scope `payments`."]
    names = {source: _name(source) for source in rows["source"].unique()}
    rows = rows.assign(source=rows["source"].map(names))
    return ResponseRows(rows[~is_hidden], notes=notes if is_hidden.any() else [])


def _name(source: str) -> str:
    """Return a file's name without its folder, which is the server's own business."""
    return Path(source).name
