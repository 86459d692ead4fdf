"""The units as a slowly changing dimension (type 2), built from their files in loading order.

A row states only the columns that its file had. It applies from its `valid_from` until another
row states the same column, and a unit's earliest row covers its past.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from features.arrays import Bools
from features.calendar import DAY
from features.membership import is_among
from storage.files import atomic_write
from storage.fingerprints import fingerprint, row_hashes
from storage.raw import Load, RawLake, parts_of, read_part
from storage.tables import UNITS

ALWAYS, FOREVER = np.datetime64("1900-01-01", "ms"), np.datetime64("9999-12-31", "ms")
FACTS = [column.name for column in UNITS.columns if column.name not in ("unit_id", "valid_from")]
# A row's `stated` is a bit mask of the facts that it sets.
BITS = {name: 1 << number for number, name in enumerate(FACTS)}
ALL_STATED = sum(BITS.values())
HISTORY_SCHEMA = pa.schema([*UNITS.schema, ("valid_to", pa.date32()), ("tenant_from", pa.date32())])


def unit_history(raw: RawLake, *, keep: bool = False) -> pa.Table:
    """Return a row for each unit and span of days, from `valid_from` until before `valid_to`.

    `tenant_from` is the day on which the row's customer took over from another, if one did.
    With `keep`, which needs the `transform` lock, later calls will read only later files.
    """
    loads, path = raw.loads_of("units"), raw.root.parent / "history" / "units.parquet"
    done, changes, last_hashes = _read_cache(path, loads)
    for load, part in parts_of(loads[done:]):
        rows = _rows(read_part(raw.folder(load) / part.name))
        stated = sum(bit for name, bit in BITS.items() if name in (load.columns or FACTS))
        rows = rows.assign(stated=stated, is_dated=rows["valid_from"].notna())
        # A file sent every day mostly repeats itself.
        sent = row_hashes(rows).groupby(rows["unit_id"]).sum()
        is_new = sent != last_hashes.reindex(sent.index, fill_value=0)
        last_hashes = pd.concat([last_hashes.loc[~is_among(last_hashes.index, sent.index)], sent])
        changes = _append_changes(changes, rows[is_new[rows["unit_id"]].to_numpy()], load)
    if keep and loads[done:]:
        kept = changes.assign(sent=last_hashes.reindex(changes["unit_id"]).to_numpy())
        kept.attrs = {"loads": len(loads), "key": _key(loads)}
        with atomic_write(path) as draft:
            kept.to_parquet(draft, index=False, compression="zstd")
    spans = pa.Table.from_pandas(_spans(changes), preserve_index=False)
    return spans.select(HISTORY_SCHEMA.names).cast(HISTORY_SCHEMA)


def current_units(raw: RawLake) -> pd.DataFrame:
    """Return the last row of each unit's history."""
    history: pd.DataFrame = unit_history(raw).to_pandas()
    return history.drop_duplicates("unit_id", keep="last")


def _read_cache(path: Path, loads: list[Load]) -> tuple[int, pd.DataFrame, pd.Series]:
    """Return how many loads were cached, their changes, and each unit's latest hash."""
    with suppress(FileNotFoundError):
        kept = pd.read_parquet(path)
        if kept.attrs["key"] == _key(loads[: (done := kept.attrs["loads"])]):
            last_hashes = kept.drop_duplicates("unit_id").set_index("unit_id")["sent"]
            return done, kept.drop(columns="sent"), last_hashes
    changes = _rows(UNITS.schema.empty_table()).assign(stated=0, is_dated=False)
    return 0, changes, pd.Series(index=pd.Index([], dtype="str"), dtype=np.uint64)


def _key(loads: list[Load]) -> str:
    """Return a fingerprint of these loads, and of the rules by which they are read."""
    rules = Path(__file__).read_bytes(), UNITS.schema.names
    return fingerprint([rules, *((load.id, load.loaded_at.isoformat()) for load in loads)])


def _rows(table: pa.Table) -> pd.DataFrame:
    """Return a file's rows by unit and date. Of rows with the same key, the last is kept."""
    table = pa.concat_tables([UNITS.schema.empty_table(), table], promote_options="default")
    table = table.sort_by("source_row") if "source_row" in table.column_names else table
    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int32(): pd.Int32Dtype()}
    rows: pd.DataFrame = table.select(UNITS.schema.names).to_pandas(
        date_as_object=False, types_mapper=nullable.get
    )
    key = list(UNITS.key)
    return rows.drop_duplicates(key, keep="last").sort_values(key, na_position="first")


def _append_changes(changes: pd.DataFrame, rows: pd.DataFrame, load: Load) -> pd.DataFrame:
    """Return the changes so far and then these rows, each with its `valid_from` filled in."""
    rows = rows.reset_index(drop=True)
    is_known = pd.Series(is_among(rows["unit_id"], changes["unit_id"]))
    is_first, is_last = ~rows["unit_id"].duplicated(), ~rows["unit_id"].duplicated("last")
    today = np.datetime64(load.loaded_at.date(), "ms")
    spans = _spans(changes[is_among(changes["unit_id"], rows["unit_id"])])
    now = spans[spans["valid_from"] <= today].drop_duplicates("unit_id", keep="last")
    now = now.set_index("unit_id").reindex(rows["unit_id"]).reset_index()

    # An undated row that starts another spell of enrolment applies from its `enrolled_from`.
    joins = rows["enrolled_from"]
    has_moved_in = (
        (joins > now["enrolled_from"].fillna(ALWAYS))
        & (rows["customer_id"].notna() & now["customer_id"].notna())
        & _differs(rows, now, "customer_id")
    )
    is_spell = ~rows["is_dated"] & (~is_first | (joins >= now["enrolled_to"]) | has_moved_in)
    implied = joins.where(is_spell, now["valid_from"].where(is_last)).fillna(ALWAYS)
    # An undated change must not alter an event that has been settled.
    unsettled = np.datetime64(load.settled_through + DAY, "ms") if load.settled_through else ALWAYS
    implied = implied.mask(is_known & (implied < unsettled), unsettled)
    rows = rows.assign(valid_from=rows["valid_from"].fillna(implied))

    is_update = is_known & is_first & is_last & ~rows["is_dated"] & ~is_spell
    changed = sum(bit * _differs(rows, now, name) for name, bit in BITS.items())
    rows["stated"] = rows["stated"].mask(is_update, rows["stated"] & changed)
    rows["stated"] = rows["stated"].mask(is_first & ~is_known, ALL_STATED)
    is_outdated = ~is_last & (rows["valid_from"] >= rows["valid_from"].shift(-1))
    is_kept = (rows["stated"] > 0) & ~(is_outdated & is_known)

    # A date that the user gives outranks one that was only implied.
    dated = rows[rows["is_dated"] & is_known].drop_duplicates("unit_id").set_index("unit_id")
    if len(dated):
        later = dated[["valid_from", "stated"]].reindex(changes["unit_id"]).set_axis(changes.index)
        is_overruled = ~changes["is_dated"] & (changes["valid_from"] > later["valid_from"])
        overruled = later["stated"].where(is_overruled, 0).astype(int)
        changes = changes.assign(stated=changes["stated"] & ~overruled)
    rows = rows.assign(is_dated=rows["is_dated"] | is_spell)
    return pd.concat([changes, rows[is_kept]], ignore_index=True)


def _spans(changes: pd.DataFrame) -> pd.DataFrame:
    """Return each unit's whole state from each day on which a change to it applies."""
    # A unit's first change also fills in any row that was later dated before it.
    first = changes.drop_duplicates("unit_id").assign(valid_from=ALWAYS - 1, is_dated=False)
    rows = pd.concat([first, changes]).sort_values(["unit_id", "valid_from"], kind="stable")
    rows = rows.reset_index(drop=True)
    source = {
        name: np.maximum.accumulate(np.where(rows["stated"] & bit, rows.index, 0))
        for name, bit in BITS.items()
    }
    rows = rows.assign(**{name: rows[name].array.take(at) for name, at in source.items()})
    has_rejoined = source["enrolled_to"] < source["enrolled_from"]
    has_rejoined &= rows["enrolled_to"] <= rows["enrolled_from"]
    rows["enrolled_to"] = rows["enrolled_to"].mask(has_rejoined)
    rows = rows[rows["valid_from"] >= ALWAYS].drop_duplicates(
        ["unit_id", "valid_from"], keep="last"
    )

    before = rows.shift()
    is_later = rows["unit_id"] == before["unit_id"]
    # Naming a customer for the first time, with no date, is no change of tenant.
    is_named = rows["is_dated"] | (rows["customer_id"].notna() & before["customer_id"].notna())
    moves_in = is_later & is_named & _differs(rows, before, "customer_id")
    is_first_tenant = ~moves_in.groupby(rows["unit_id"]).cummax()
    first_named = rows["customer_id"].where(is_first_tenant).groupby(rows["unit_id"])
    is_unnamed_yet = first_named.ffill().isna() & is_first_tenant
    return rows.assign(
        customer_id=rows["customer_id"].mask(is_unnamed_yet, first_named.bfill()),
        valid_from=rows["valid_from"].where(is_later, ALWAYS),
        valid_to=rows["valid_from"].where(is_later).shift(-1).fillna(FOREVER),
        tenant_from=rows["valid_from"].where(moves_in).groupby(rows["unit_id"]).ffill(),
    )


def _differs(rows: pd.DataFrame, others: pd.DataFrame, name: str) -> Bools:
    is_same = (rows[name] == others[name]).fillna(False) | (rows[name].isna() & others[name].isna())
    return ~np.asarray(is_same, bool)
