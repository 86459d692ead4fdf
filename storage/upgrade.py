"""Bring a workspace of format 1 up to format 2. If it is cut short, it can be run again."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from features.membership import count_homes
from storage.files import atomic_write, write_text
from storage.marts import Marts, current_version
from storage.raw import RawLake
from storage.seals import SEAL, write_checksums
from storage.settlements import RECORD
from storage.workspace import Workspace

NEW_TOTALS = {"units_missing_data": 0, "held_units": 0, "held_payment": 0.0}


def upgrade(workspace: Workspace) -> None:
    """Rewrite the settlements and the loads of units in format 2. Hold every lock."""
    root, settings = workspace.lake / "settlements", workspace.settings.settlement
    events = pd.DataFrame(columns=["event_id", "service"])
    units = pd.DataFrame(columns=["unit_id", "parent_unit_id", "homes"])
    if current_version(workspace):
        events, units = map(Marts.open(workspace).table, ("events", "units"))
    events = events.set_index("event_id")
    sent, settled = RawLake(workspace).rows("events").sort_values(["load_id", "source_row"]), []
    for folder in sorted({path.parent for path in root.glob("*/*/[0-9]*.json")}):
        paths = sorted(folder.glob("[0-9]*.json"))
        versions = [json.loads(path.read_bytes()) for path in paths]
        event_id, series = versions[0]["event_id"], folder.parent.name
        settled.append(
            [datetime.fromisoformat(versions[0][key]) for key in ("settled_at", "start")]
        )
        # Each method had a series, and homes were paid on that of the settings' method.
        is_scheduled = events["service"].get(event_id) == "scheduled"
        if series == (settings.scheduled_method if is_scheduled else settings.method):
            series = RECORD
        for part in folder.glob("parts/[!.]*"):
            _upgrade_part(part)
        for path, version in zip(paths, versions, strict=True):
            homes = _homes(folder, version, units)
            version["totals"] = [
                row | NEW_TOTALS | {"homes": homes.get(row["gsp_group"], 0)}
                for row in version["totals"]
            ]
            price = _price(sent, event_id, version["last_load"])
            added = {"series": series, "price_per_kwh": price, "is_final": False, "decided": 0}
            write_text(path, json.dumps(version | added | {"upgraded": len(paths)}))
        (root / series).mkdir(exist_ok=True)
        folder.rename(root / series / folder.name)
    _upgrade_loads(workspace, settled)


def _price(sent: pd.DataFrame, event_id: str, last_load: int) -> float | None:
    """Return the last price loaded by `last_load`, since format 1 did not record the one used."""
    prices = sent["price_per_kwh"][(sent["event_id"] == event_id) & (sent["load_id"] <= last_load)]
    return next(map(float, prices.tail(1).dropna()), None)


def _homes(folder: Path, version: dict[str, Any], units: pd.DataFrame) -> dict[str, int]:
    """Return the homes settled in each GSP Group and in `all`, leaving out damaged parts."""
    parts = (folder / "parts" / part for part in version["parts"].values())
    paths = [part / "units.parquet" for part in parts if (part / SEAL).exists()]
    if not paths:
        return {}
    rows = pq.read_table(paths, columns=["unit_id", "gsp_group"]).to_pandas()
    homes = pd.Series(count_homes(rows["unit_id"], units)).groupby(rows["gsp_group"]).sum()
    return {str(group): count for group, count in homes.items()} | {"all": int(homes.sum())}


def _upgrade_part(part: Path) -> None:
    if (part / SEAL).exists():
        return
    try:
        units, steps = (pd.read_parquet(part / f"{name}.parquet") for name in ("units", "steps"))
        pq.read_table(part / "half_hours.parquet")
    except (OSError, ValueError):
        return  # left unsealed, for `doctor` to name
    texts = dict.fromkeys(["customer_id", "reason", "basis"], "str")
    units = units.assign(customer_id=units["unit_id"], reason=None, basis=None).astype(texts)
    # Steps were summed by GSP Group, which serves as well where no unit is held.
    steps = steps.assign(unit_id=None).astype({"unit_id": "str"})
    steps = steps[["unit_id", "gsp_group", "step", "net_kwh", "revenue"]]
    for name, rows in (("units", units), ("steps", steps)):
        with atomic_write(part / f"{name}.parquet") as draft:
            rows.to_parquet(draft, index=False, compression="zstd")
    write_checksums(part)


def _upgrade_loads(workspace: Workspace, settled: list[list[datetime]]) -> None:
    """Loads did not record their columns, so one that is blank throughout is taken as absent."""
    raw = RawLake(workspace)
    for load in raw.loads_of("units"):
        tables = [pq.read_table(raw.folder(load) / part.name) for part in load.parts]
        columns = {
            c for rows in tables for c in rows.column_names if rows[c].null_count < len(rows)
        }
        days = [workspace.calendar.day_of(start) for at, start in settled if at < load.loaded_at]
        known = {"columns": sorted(columns), "settled_through": max(days, default=None)}
        raw.rewrite(load.model_copy(update=known))
